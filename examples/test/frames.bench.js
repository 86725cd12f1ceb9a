// How smooth the demo is with a large fleet in view, as against the same page with the fleet hidden.
import { launch, open, startMap } from './browser.js';

const TURNS = 5;
const SECONDS = 4;
const VIEWPORT = { width: 1280, height: 720 };
const fleet = process.argv[2] ?? '10000';

/** Runs in the page, and gives the milliseconds between frames. */
function frameGaps(seconds) {
  return new Promise((resolve) => {
    const times = [];
    requestAnimationFrame(function frame(now) {
      if (times.push(now) < 2 || now < times[0] + seconds * 1000) requestAnimationFrame(frame);
      else resolve(times.slice(1).map((time, i) => time - times[i]));
    });
  });
}

function percentile(values, share) {
  return [...values].sort((a, b) => a - b)[Math.floor((values.length - 1) * share)].toFixed(0);
}

function summary(turns) {
  const rates = turns.map((gaps) => (1000 * gaps.length) / gaps.reduce((sum, gap) => sum + gap));
  return {
    'frames a second': `${percentile(rates, 0.5)} (${percentile(rates, 0)} to ${percentile(rates, 1)})`,
    '99th percentile of the gap, ms': percentile(turns.flat(), 0.99),
  };
}

/** Runs in the page. */
function showTaxis(visible) {
  const { store } = window.live;
  for (const watched of store.watched.values()) if (watched.query.objects === 'taxis') watched.visible = visible;
  store.version++;
}

async function measure(page, visible, pixels) {
  await page.evaluate(showTaxis, visible);
  await page.click('#fit');
  await page.waitForTimeout(1500);
  if (pixels)
    await page.evaluate(([x, duration]) => void window.live.map.panBy([x, 0], { duration }), [pixels, SECONDS * 2000]);
  return page.evaluate(frameGaps, SECONDS);
}

const map = await startMap(['--demo', `--fleet=${fleet}`]);
const browser = await launch();
const page = await open(browser, map.url, { viewport: VIEWPORT });
await page.waitForFunction((fleet) => window.live.store.layer('objects', 'taxis').dots.size === fleet, Number(fleet));

const cases = [
  { name: `${fleet} moving taxis`, visible: true, pixels: 0, turns: [] },
  { name: 'the taxis hidden', visible: false, pixels: 0, turns: [] },
  { name: 'panning, with the taxis', visible: true, pixels: 200, turns: [] },
  { name: 'panning, with the taxis hidden', visible: false, pixels: 200, turns: [] },
];
for (let turn = 0; turn < TURNS; turn++) {
  for (const { visible, pixels, turns } of cases) turns.push(await measure(page, visible, pixels));
}

console.table(Object.fromEntries(cases.map(({ name, turns }) => [name, summary(turns)])));
console.log(`The database took ${await page.textContent('#objects small')}.`);
await browser.close();
await map.stop();
