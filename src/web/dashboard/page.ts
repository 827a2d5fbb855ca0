import { SCRIPT, SCRIPT_HASH, STYLE, STYLE_HASH } from './assets.ts';

/** The whole dashboard as one document. `root` is the API's root, as a reference from the page's URL. */
export function dashboardPage(root: string): { headers: Record<string, string>; body: string } {
  const policy = [
    "default-src 'none'",
    `script-src '${SCRIPT_HASH}'`,
    `style-src '${STYLE_HASH}'`,
    "connect-src 'self'",
    // For the empty icon, without which a browser asks for one outside the path prefix.
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  const link = `${root}openapi.json`.replaceAll(/[&"<]/g, (character) => `&#${character.charCodeAt(0)};`);
  return {
    headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': policy.join('; ') },
    body: `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Drey</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<noscript>The dashboard needs JavaScript. <a href="${link}">openapi.json</a> describes the API.</noscript>
<div id="app"></div>
<script>${SCRIPT}</script>
</html>
`,
  };
}
