/** Connects the page's controls to the player, and the player to what the page shows. */
import { runBenchmark } from "./benchmark.js";
import { byId, html, setText } from "./dom.js";
import { Forwarder, STAGES } from "./forwarder.js";
import { GENERATORS, generatorSource } from "./generator.js";
import { Player, type Speed } from "./player.js";
import { QueueTable } from "./queue-table.js";
import { RingBoard } from "./ring-board.js";
import { captureSource, type Source } from "./sources.js";

const controls = byId<HTMLFieldSetElement>("controls");
const pauseButton = byId<HTMLButtonElement>("pause");
const stepButton = byId<HTMLButtonElement>("step");

function showError(error: Error | undefined): void {
  byId("error").hidden = !error;
  setText(byId("error"), error?.message ?? "");
}

function drawStages(): void {
  for (const { actor, verb, effect } of STAGES) {
    const item = html("li", html("strong", `The ${actor} ${verb}`), effect);
    item.className = `by-${actor}`;
    byId("stages").append(item);
  }
}

function showProgress({ forwarder, isPlaying }: Player): void {
  const { source, stage, isDone, feeder } = forwarder;
  for (const [index, item] of [...byId("stages").children].entries())
    item.ariaCurrent = index === stage ? "step" : null;
  if (source) setText(byId("status"), `${isDone ? "Finished" : isPlaying ? "Running" : "Paused"}: ${source.name}`);
  setText(pauseButton, isPlaying || isDone || !source ? "Pause" : "Resume");
  pauseButton.disabled = stepButton.disabled = isDone || !source;
  showError(feeder.damage);
}

function offerSources(load: (source: Source) => void): void {
  const generators = byId<HTMLSelectElement>("generator");
  generators.append(...Object.keys(GENERATORS).map((name) => html("option", name)));
  byId("generate").onclick = (): void => {
    const traffic = GENERATORS[generators.value];
    if (traffic) load(generatorSource(generators.value, traffic));
  };

  const open = (files: FileList | null | undefined): void => {
    if (files?.[0] && !controls.disabled) load(captureSource(files[0]));
  };
  const picker = byId<HTMLInputElement>("file");
  byId("open").onclick = (): void => picker.click();
  picker.onchange = (): void => {
    open(picker.files);
    // Or else choosing the same file again would not be a change.
    picker.value = "";
  };
  for (const type of ["dragover", "dragleave", "drop"] as const) {
    document.addEventListener(type, (event: DragEvent): void => {
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") open(event.dataTransfer?.files);
    });
  }
}

async function start(): Promise<void> {
  const forwarder = await Forwarder.start();
  const show = (): void => {
    showProgress(player);
    queues.show(player.forwarder, player.isPlaying);
    board.show(player.forwarder.nic, queues.selected);
  };
  const player = new Player(forwarder, { show, fail: showError });
  const queues = new QueueTable(show);
  const board = new RingBoard();

  offerSources((source) => player.load(source));
  const speeds = byId<HTMLSelectElement>("speed");
  player.speed = speeds.value as Speed;
  speeds.onchange = (): void => {
    player.speed = speeds.value as Speed;
    queues.forgetRates();
  };
  pauseButton.onclick = (): Promise<void> => player.setPlaying(!player.isPlaying);
  stepButton.onclick = (): Promise<void> => player.step();
  byId("benchmark").onclick = async (): Promise<void> => {
    controls.disabled = true;
    await player.setPlaying(false);
    await runBenchmark();
    controls.disabled = false;
  };
  drawStages();
  show();
  controls.disabled = false;
}

start().catch((error: Error) => {
  document.querySelector("main")?.remove();
  showError(error);
});
