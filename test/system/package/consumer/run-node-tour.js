import { readCapture } from "splitq/capture";
import { tour } from "./tour.js";

async function main(path) {
  let frames = 0;
  for await (const _ of readCapture(path)) frames++;
  console.log(`${frames} frames, ${await tour()}`);
}

main(process.argv[2]);
