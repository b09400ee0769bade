// Usage: node build-page.js FOLDER
// Writes the live page as one file, which therefore works below any path, and the licence of the library in it.
import fs from 'node:fs';
import { build } from 'esbuild';

const [folder] = process.argv.slice(2);
const { outputFiles } = await build({
  entryPoints: ['src/page/browser/main.ts', 'src/page/browser/style.css'],
  outdir: folder,
  write: false,
  bundle: true,
  minify: true,
  target: 'es2022',
  logLevel: 'warning',
});
const output = (ending) => outputFiles.find(({ path }) => path.endsWith(ending)).text;
const licence = fs.readFileSync('node_modules/uplot/LICENSE', 'utf8');
const page = fs
  .readFileSync('src/page/browser/page.html', 'utf8')
  .replace('</head>', () => `<style>${output('.css')}</style>\n</head>`)
  .replace(
    '</body>',
    () => `<!-- This script includes uPlot.\n\n${licence}-->\n<script>${output('.js')}</script>\n</body>`,
  );
fs.writeFileSync(`${folder}/page.html`, page);
fs.writeFileSync(`${folder}/uplot.LICENSE`, licence);
