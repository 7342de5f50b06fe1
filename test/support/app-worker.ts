import app, { JetstreamProcessor as Plain } from '../../examples/app/index.ts';
import { instrument } from '../../scripts/lab/workers/instrument.ts';

const { handler, JetstreamProcessor } = instrument({ ...app, JetstreamProcessor: Plain });

export { JetstreamProcessor };
export default handler;
