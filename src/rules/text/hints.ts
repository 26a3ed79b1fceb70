/** What to tell someone who has pasted a word that real tools or their manuals have, and that is no rule here. */

const HINTS: readonly (readonly [word: RegExp, hint: string])[] = [
  [/^[<[{]|[>\]}]$|\||^on\/off$|^\.\.\.$/, "This is a manual's notation: write the value that you want in its place."],
  [/^\$/, "No shell reads this line, so write the variable's value in its place."],
  [/^0\d+$/, "A number with a leading 0 is octal."],
  [/^\d+-\d+$/, "The card matches a value under a mask, and no ranges."],
  [/^(promisc|allmulticast)$/, "A function's driver sets this: see port.setPromiscuous."],
  [/^mtu$/, "A function's driver sets this: see port.setMtu."],
  [/^(-X|--rxfh|--set-rxfh-indir|rxhash|context)$/, "A function's driver sets RSS up: see port.setRss."],
  [
    /^(-[CGL]|--coalesce|--set-ring|--set-channels|[rt]x|sg|tso|gso|gro|lro)$/,
    "A function's driver chooses its queues, rings, interrupts and offloads: see createNic's options.",
  ],
  [/^(egress|ffff:fff3)$/i, "The card filters only what a function receives."],
  [/^((ah|esp)[46]|spi|l4data)$/i, "The card does not look into IPsec headers."],
];

export function hintFor(word: string): string | undefined {
  return HINTS.find(([pattern]) => pattern.test(word))?.[1];
}
