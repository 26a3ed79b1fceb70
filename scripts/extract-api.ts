import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import {
  CompilerState,
  Extractor,
  ExtractorConfig,
  ExtractorLogLevel,
  type IConfigFile,
  type IExtractorInvokeOptions,
} from "@microsoft/api-extractor";

export interface EntryPoint {
  /** As users import it, with a dash for the slash. */
  readonly name: string;
  readonly types: string;
}

const manifest = JSON.parse(readFileSync("package.json", "utf8")) as {
  name: string;
  exports: Record<string, string | { types: string }>;
};

export const ENTRY_POINTS: readonly EntryPoint[] = Object.entries(manifest.exports).flatMap(([subpath, target]) =>
  typeof target === "string"
    ? []
    : { name: manifest.name + subpath.slice(1).replace("/", "-"), types: resolve(target.types) },
);

/**
 * A copy of `Nic` in the types of "splitq/traffic" would be another class, and refuse the user's NIC. So those types are
 * made to import it, from a stand-in that API Extractor takes for another package.
 */
const TAKE_A_NIC = ["dist/traffic/generator.d.ts", "dist/traffic/throughput.d.ts"];
const STAND_IN = resolve("build/own-package.d.ts");

function importNicByName(): void {
  writeFileSync(STAND_IN, `declare module "${manifest.name}" { export class Nic {} }\n`);
  for (const file of TAKE_A_NIC.filter((file) => existsSync(file)))
    writeFileSync(file, readFileSync(file, "utf8").replace('"../nic/nic.js"', `"${manifest.name}"`));
}

const COMPILER = {
  overrideTsconfig: {
    // This way of resolving does not know that a package can import itself, which leaves the name to the stand-in.
    compilerOptions: {
      module: "esnext",
      moduleResolution: "node10",
      target: "es2023",
      types: ["node"],
      strict: true,
      skipLibCheck: true,
    },
    files: [...ENTRY_POINTS.map(({ types }) => types), STAND_IN],
  },
};

/** Runs API Extractor over the built types of every entry point. False if it complained of any. */
export function extractApi(
  outputsOf: (entry: EntryPoint) => Pick<IConfigFile, "apiReport" | "dtsRollup">,
  options: IExtractorInvokeOptions = {},
): boolean {
  importNicByName();
  let compilerState: CompilerState | undefined;
  const results = ENTRY_POINTS.map((entry) => {
    const config = ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: resolve("package.json"),
      configObject: {
        projectFolder: resolve(),
        mainEntryPointFilePath: entry.types,
        newlineKind: "lf",
        compiler: COMPILER,
        messages: { compilerMessageReporting: { default: { logLevel: ExtractorLogLevel.Error } } },
        ...outputsOf(entry),
      },
    });
    compilerState ??= CompilerState.create(config);
    return Extractor.invoke(config, {
      ...options,
      compilerState,
      messageCallback: (message): void => {
        message.handled = message.logLevel === ExtractorLogLevel.Info;
      },
    });
  });
  return results.every(({ succeeded }) => succeeded);
}
