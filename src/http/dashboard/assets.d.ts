/** The script and styles of `client/`, which `npm run build:dashboard` bundles and wrangler imports as text. */
declare module '*.txt' {
  const text: string;
  export default text;
}
