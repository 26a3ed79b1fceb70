/** Finds the links in a package's Markdown that lead to no file or heading of that package. */
import { posix } from "node:path";
import { marked } from "marked";

const HAS_SCHEME = /^([a-z][a-z\d+.-]*:|\/\/)/i;
const HTML_ENTITY = /&#?\w+;/g;

function tokensOf(markdown: string) {
  const tokens = [];
  marked.walkTokens(marked.lexer(markdown), (token) => void tokens.push(token));
  return tokens;
}

function attributesIn(tokens, names: string): string[] {
  const pattern = new RegExp(`\\b(?:${names})="([^"]*)"`, "g");
  return tokens.flatMap(({ type, raw }) =>
    type === "html" ? [...raw.matchAll(pattern)].map(([, value]) => value) : [],
  );
}

function plainText({ tokens, text, type }): string {
  if (type === "html") return "";
  return tokens ? tokens.map(plainText).join("") : text.replace(HTML_ENTITY, "");
}

/** As GitHub and npm make them: in lower case, without punctuation, and numbered where they repeat. */
function anchorsOf(markdown: string): Set<string> {
  const tokens = tokensOf(markdown);
  const anchors = new Set(attributesIn(tokens, "id|name"));
  for (const heading of tokens.filter(({ type }) => type === "heading")) {
    const slug = plainText(heading)
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-");
    let repeats = 0;
    while (anchors.has(repeats ? `${slug}-${repeats}` : slug)) repeats++;
    anchors.add(repeats ? `${slug}-${repeats}` : slug);
  }
  return anchors;
}

/** Links to other sites are not followed. */
export function findDeadLinks(files: readonly string[], read: (file: string) => string): string[] {
  const isAlive = (page: string, link: string): boolean => {
    const [path, anchor] = link.split("#").map(decodeURIComponent);
    const target = path ? posix.join(posix.dirname(page), path).replace(/\/$/, "") : page;
    if (!files.includes(target)) return !anchor && files.some((file) => file.startsWith(`${target}/`));
    return !anchor || !target.endsWith(".md") || anchorsOf(read(target)).has(anchor);
  };
  return files
    .filter((file) => file.endsWith(".md"))
    .flatMap((page) => {
      const tokens = tokensOf(read(page));
      const links = [...tokens.flatMap(({ href }) => href ?? []), ...attributesIn(tokens, "href|src")];
      return links.filter((link) => !HAS_SCHEME.test(link) && !isAlive(page, link)).map((link) => `${page}: ${link}`);
    });
}
