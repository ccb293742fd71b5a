const { located } = require('../../../dist/services/transfer/flaw')
const { read } = require('../../../dist/services/transfer/formats')
const { Load } = require('../../../dist/services/transfer/load')
const { Resealer } = require('../../../dist/services/transfer/resealer')
const { exportText } = require('../../../dist/services/transfer/export-format')
const { bytesSource } = require('../../../dist/services/transfer/source')

/** An import up to the point of writing, in this process. Gives the entries that it would write. */
async function rehearse(name, content, rules = {}) {
  const chunks = Array.isArray(content) ? content : [Buffer.from(content)]
  const notes = new Set()
  const note = (text) => notes.add(text)
  const entries = []
  const load = await read(bytesSource(chunks), name, { largestValue: 512_000, ...rules }, note)
    .then(async (reading) => {
      const job = new Load(
        reading,
        {},
        { ...rules, resealer: new Resealer({}), note, progress: () => undefined },
      )
      await job.check()
      return job
    })
    .catch((error) => Promise.reject(located(error, name)))
  const tally = await load.preview(async (batch) => void entries.push(...batch))
  const tree = Object.fromEntries(entries.map(({ key, value }) => [key, value]))
  return { entries, tree, tally, notes: [...notes] }
}

async function exportOf(entries) {
  let text = ''
  for await (const piece of exportText([entries])) text += piece
  return text
}

function consulExportOf(values) {
  const pairs = Object.entries(values).map(([key, value]) => ({
    key,
    flags: 0,
    value: Buffer.from(value).toString('base64'),
  }))
  return `${JSON.stringify(pairs, null, '\t')}\n`
}

module.exports = { consulExportOf, exportOf, rehearse }
