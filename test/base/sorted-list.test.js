const fc = require('fast-check')
const { SortedList } = require('../../dist/plugin/base/sorted-list')

test('it agrees with a sorted array, through runs that split and empty', () => {
  const place = fc.nat(1500)
  const stretch = fc.tuple(place, fc.nat(700), fc.boolean())
  fc.assert(
    fc.property(fc.array(stretch, { maxLength: 6 }), place, (stretches, at) => {
      const [list, held] = [new SortedList((a, b) => a - b), new Set()]
      for (const [from, length, adds] of stretches) {
        for (let item = from; item < from + length; item++) {
          if (adds === held.has(item)) continue
          for (const each of [list, held]) each[adds ? 'add' : 'delete'](item)
        }
      }
      const all = [...held].sort((a, b) => a - b)
      const visited = (way, from) => {
        const seen = []
        list[way](from, (item) => void seen.push(item))
        return seen.join()
      }
      expect(visited('forwards', at)).toBe(all.filter((item) => item >= at).join())
      expect(visited('backwards', at)).toBe(
        all
          .filter((item) => item < at)
          .reverse()
          .join(),
      )
      expect(visited('backwards')).toBe(all.toReversed().join())
      expect(list.first).toBe(all[0])
    }),
  )
})
