// Drives the pages of `streamsig report`, and holds what they show to what the command line prints.
// `.ci/browser` runs this.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { after, before, test } = require("node:test");
const { pathToFileURL } = require("node:url");
const { chromium } = require("playwright-core");

const scratch = fs.mkdtempSync(path.join(require("node:os").tmpdir(), "streamsig-"));
let browser;

before(async () => {
  browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: ["--disable-gpu", "--disable-quic"] });
});

after(async () => {
  await browser?.close();
  fs.rmSync(scratch, { recursive: true });
});

// The words of `line`, and then arguments that are passed as they are.
const streamsig = (line, ...more) =>
  execFileSync(process.env.STREAMSIG, [...line.split(" "), ...more], { cwd: scratch, encoding: "utf8", stdio: "pipe" });

const rows = (line, ...more) => streamsig(`${line} --format jsonl`, ...more).trim().split("\n").map(JSON.parse);

const similar = (run, epoch, key) =>
  rows(`similar ${run} --estimator bits --epoch ${epoch}`, "--", key).map((row) => [row.key, row.hamming]);

const shown = (page) =>
  page.$$eval("#neighbours:not([hidden]) tbody tr", (all) =>
    all.map((row) => [JSON.parse(row.querySelector("button").dataset.key), Number(row.cells[1].textContent)]),
  );

// Opens a run's report from disk. It must ask for nothing else and raise no error or dialog.
async function visit(run, use) {
  streamsig(`report ${run}`);
  const [page, faults] = [await browser.newPage(), []];
  const address = pathToFileURL(path.join(scratch, run, "report.html")).href;
  page.on("request", (request) => request.url() === address || faults.push(request.url()));
  page.on("console", (message) => faults.push(message.text()));
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
  await page.goto(address);
  await use(page);
  if (process.env.SCREENSHOTS) {
    await page.screenshot({ path: path.join(process.env.SCREENSHOTS, `${run.split("/")[0]}.png`), fullPage: true });
  }
  await page.close();
  assert.deepEqual(faults, []);
}

test("the search box and the slider show what `similar` prints", async () => {
  streamsig("demo --out demo");
  await visit("demo/run", async (page) => {
    await page.getByRole("searchbox").clear();
    await page.getByRole("searchbox").pressSequentially("lond");
    assert.match(await page.textContent("#status"), /“lond” is not among/);
    assert.deepEqual(await shown(page), []);
    await page.locator("#suggestions").getByText("London").click();
    assert.deepEqual(await shown(page), similar("demo/run", "2001-12", "London"));

    await page.getByRole("searchbox").fill("mouse");
    await page.getByRole("slider").press("Home");
    for (const label of ["2001-01", "2001-02", "2001-03"]) {
      assert.equal(await page.textContent("#label"), label);
      assert.deepEqual(await shown(page), similar("demo/run", label, "mouse"));
      await page.getByRole("slider").press("ArrowRight");
    }
    assert.notDeepEqual(similar("demo/run", "2001-01", "mouse"), similar("demo/run", "2001-03", "mouse"));

    const drifted = page.locator("h2:text('Drift') ~ .table").first().locator("td:first-child button");
    assert.deepEqual(await drifted.allTextContents(), rows("drift demo/run --separate").map((row) => row.key));
    await drifted.nth(1).click();
    assert.equal(await page.getByRole("searchbox").inputValue(), await drifted.nth(1).textContent());
    const lines = (title) =>
      page.locator("figure", { hasText: title }).locator("> svg polyline").evaluateAll((all) => all.map((line) => line.points.length));
    assert.deepEqual(await lines("Changes to the pairs"), [12, 12]);
    const first = (await drifted.allTextContents()).slice(0, 5);
    assert.deepEqual(await lines("through time"), first.map((key) => rows("drift demo/run", "--", key).length));

    await page.setViewportSize({ width: 380, height: 700 });
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "a phone scrolls sideways");
    await page.setViewportSize({ width: 1280, height: 720 });
  });
});

test("a run with vectors is searched by those, and shows its communities", async () => {
  streamsig("demo --out corpus");
  streamsig("run corpus/synthetic-news.jsonl --job meaning --time-field date --epoch quarter --out meaning");
  await visit("meaning", async (page) => {
    await page.getByRole("searchbox").fill("London");
    assert.deepEqual(await shown(page), rows("similar meaning london").map((row) => [row.key, row.hamming]));
    const names = await page.locator("h2:text('Communities') ~ .table").first().locator("td button:first-child").allTextContents();
    const all = new Set(rows("clusters meaning --communities").map((row) => row.cluster));
    assert.ok(names.length > 3 && names.every((name) => all.has(name)));
  });
});

test("keys that look like markup are text", async () => {
  const keys = ["</script>", "<!--<script>", "<img src=x onerror=alert(1)>", "\"'&amp;\\", "__proto__", "a\nb\u202e", "東京"];
  const post = (author, at) => `${JSON.stringify({ author, text: `much the same words again and again w${at % 3}` })}\n`;
  fs.writeFileSync(path.join(scratch, "posts.jsonl"), [...keys, ...keys].map(post).join(""));
  streamsig(`run posts.jsonl --key field:author --bits 72 --epoch records:${keys.length} --threshold 0.5 --out markup`);
  await visit("markup", async (page) => {
    for (const key of keys.filter((key) => !key.includes("\n"))) {
      await page.getByRole("searchbox").fill(key);
      assert.deepEqual(await shown(page), similar("markup", 1, key));
      assert.equal(await page.locator("h2:text('Largest clusters') ~ .table").getByText(key, { exact: true }).count(), 1);
    }
    await page.locator("#neighbours").getByText("a\\u{a}b\\u{202e}").click();
    assert.deepEqual(await shown(page), similar("markup", 1, "a\nb\u202e"));
    assert.equal(await page.locator("img").count(), 0);
  });
});

test("a run of 100,000 keys answers at once", async (context) => {
  streamsig("generate --tokens 4M --out large.txt");
  streamsig("run large.txt --tokenizer whitespace --min-count 1 --epoch records:2000 --search none --out large");
  const epochs = JSON.parse(streamsig("info large --json")).epochs;
  assert.ok(epochs.at(-1).keys >= 100_000);
  const key = fs.readFileSync(path.join(scratch, "large.txt"), "utf8").split(" ", 2)[1];
  await visit("large", async (page) => {
    await page.getByRole("searchbox").fill(key);
    assert.deepEqual(await shown(page), similar("large", epochs.length - 1, key));
    await page.getByRole("slider").press("ArrowLeft");
    assert.deepEqual(await shown(page), similar("large", await page.textContent("#label"), key));
    const [opening, answer] = await page.evaluate(() => {
      const time = () => {
        const began = performance.now();
        document.getElementById("search").dispatchEvent(new Event("input"));
        return performance.now() - began;
      };
      return [performance.getEntriesByType("navigation")[0].duration, Math.min(time(), time(), time())];
    });
    context.diagnostic(`${epochs.at(-1).keys} keys: opened in ${opening.toFixed()} ms, answered in ${answer.toFixed()} ms`);
    // The limit is far above the usual time, so that a busy machine passes.
    assert.ok(answer < 500);
  });
});

test("a phone shows every table without scrolling sideways", async () => {
  streamsig("demo --out narrow");
  await visit("narrow/run", async (page) => {
    await page.setViewportSize({ width: 390, height: 800 });
    const hidden = await page.$$eval("html, .table, #explorer", (all) => all.map((box) => box.scrollWidth - box.clientWidth));
    assert.deepEqual(new Set(hidden), new Set([0]));
  });
});
