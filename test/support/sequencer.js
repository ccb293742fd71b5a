const SLOW =
  /convergence|side-by-side|leases|clocks|renewals|following|package\/|contract|round-trip|outages|newer|server\/memory|sick-providers|like-web|processes|memory\/expiry|console|browser|kills|patterns|locks/

/** In a fresh clone Jest has no timings, and a slow file that starts last leaves the cores idle. */
module.exports = class SlowFirst {
  sort(tests) {
    const isSlow = ({ path }) => SLOW.test(path.slice(path.lastIndexOf('/test/')))
    return tests.toSorted((a, b) => isSlow(b) - isSlow(a) || a.path.localeCompare(b.path))
  }

  cacheResults() {}
}
