import connector from '../../../src/index.ts';
import { instrument } from './instrument.ts';

const { handler, JetstreamProcessor } = instrument(connector);

export { JetstreamProcessor };
export default handler;
