// How smooth the demo is with a large fleet in view, as against a page that draws nothing.
import { launch, open, startMap } from './browser.js';

const SECONDS = 8;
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
  return [...values].sort((a, b) => a - b)[Math.floor((values.length - 1) * share)].toFixed(1);
}

function summary(gaps) {
  const total = gaps.reduce((sum, gap) => sum + gap);
  return {
    'frames a second': ((1000 * gaps.length) / total).toFixed(1),
    'median gap, ms': percentile(gaps, 0.5),
    '99th percentile': percentile(gaps, 0.99),
  };
}

async function pan(page) {
  await page.evaluate((duration) => void window.live.map.panBy([200, 0], { duration }), SECONDS * 1000);
  return page.evaluate(frameGaps, SECONDS / 2);
}

const map = await startMap(['--demo', `--fleet=${fleet}`]);
const browser = await launch();
const rows = { 'an empty page': summary(await (await browser.newPage({ viewport: VIEWPORT })).evaluate(frameGaps, 2)) };

const page = await open(browser, map.url, { viewport: VIEWPORT });
await page.waitForFunction((fleet) => window.live.store.layer('objects', 'taxis').dots.size === fleet, Number(fleet));
await page.click('#fit');
await page.waitForTimeout(3000);
rows[`${fleet} moving taxis`] = summary(await page.evaluate(frameGaps, SECONDS));
const rate = await page.textContent('#objects small');
rows['the same, while panning'] = summary(await pan(page));
await page.evaluate(() => {
  window.live.map.stop();
  window.watched('in_zone').visible =
    window.watched('nearest_taxis').visible =
    window.watched('near_station').visible =
      false;
  window.live.store.version++;
});
rows['panning with the taxis hidden'] = summary(await pan(page));

console.table(rows);
console.log(`The database took ${rate}.`);
await browser.close();
await map.stop();
