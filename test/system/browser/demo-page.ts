import { fileURLToPath } from "node:url";
import type { Page } from "playwright-core";
import { createServer, type Plugin, type ViteDevServer } from "vite";

/** The server of `npm run demo`, on any free port. */
export async function serveDemo(plugins: Plugin[] = []): Promise<ViteDevServer> {
  const root = fileURLToPath(new URL("../../../demo", import.meta.url));
  // Servers that differ in their plug-ins would empty each other's cache.
  const cacheDir = ["../build/vite-test", ...plugins.map(({ name }) => name)].join("-");
  return (await createServer({ root, cacheDir, plugins, logLevel: "warn", server: { port: 0, watch: null } })).listen();
}

/** Uses the demo as a person would, and reads only what it shows. */
export class DemoPage {
  constructor(readonly page: Page) {}

  text(selector: string): Promise<string> {
    return this.page.locator(selector).innerText();
  }

  async waitFor(selector: string, hasText: string | RegExp): Promise<void> {
    await this.page.locator(selector, { hasText }).waitFor();
  }

  click(name: string): Promise<void> {
    return this.page.getByRole("button", { name, exact: true }).click();
  }

  async choose(label: "Speed" | "Generator", option: string): Promise<void> {
    await this.page.getByLabel(label).selectOption({ label: option });
  }

  async drop(name: string, content: Uint8Array): Promise<void> {
    await this.page.locator("#controls:not([disabled])").waitFor();
    const dataTransfer = await this.page.evaluateHandle(
      ([fileName, base64]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([Uint8Array.from(atob(base64), (char) => char.charCodeAt(0))], fileName));
        return transfer;
      },
      [name, Buffer.from(content).toString("base64")],
    );
    await this.page.dispatchEvent("body", "drop", { dataTransfer });
  }

  /** Steps until the stage with this title has just been done. */
  async stepTo(title: string): Promise<void> {
    const current = (): Promise<string[]> => this.page.locator("#stages [aria-current] strong").allInnerTexts();
    for (let [before] = await current(); ; ) {
      await this.click("Step");
      await this.page.locator("#stages [aria-current]", { hasNotText: before ?? "no stage" }).waitFor();
      [before] = await current();
      if (before === title) return;
    }
  }

  async table(id: string): Promise<string[][]> {
    return (await this.page.locator(`#${id} tr`).allInnerTexts()).map((row) =>
      row.split("\t").map((cell) => cell.trim()),
    );
  }

  /** `waiting` is the number of coloured slots, and `gens` has the colour of each slot's GEN mark. */
  ring(id: string): Promise<{ head: number; tail: number; phase: string; waiting: number; gens: string }> {
    return this.page.locator(`#${id}`).evaluate((figure) => {
      const [head, tail, phase] = [...figure.querySelectorAll("text")].map(({ textContent }) => textContent);
      return {
        head: Number(head.replace("head", "")),
        tail: Number(tail.replace("tail", "")),
        phase,
        waiting: figure.querySelectorAll(".waiting").length,
        gens: [...figure.querySelectorAll("[class^=gen-]")].map(({ classList }) => classList.value.at(-1)).join(""),
      };
    });
  }

  async descriptor(ring: string, slot: number): Promise<Record<string, string>> {
    await this.page.locator(`#${ring} .slot`).nth(slot).click();
    return Object.fromEntries(await this.table("fields"));
  }
}
