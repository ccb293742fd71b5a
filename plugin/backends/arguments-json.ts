/** Checked arguments as a JSON object. Values and meta are JSON text already, and go in as they are. */
export function argumentsJson(args: object): string {
  let text = ''
  for (const name in args) {
    const field = (args as Record<string, unknown>)[name]
    if (field === undefined) continue
    if (name === 'json') text += `,"value":${field as string}`
    else if (name === 'meta') text += `,"meta":${field as string}`
    // An empty key may come of an unset variable, so the root travels under its other name.
    else if (name === 'key' && field === '') text += ',"key":"/"'
    // Version 1.0 would refuse the 0, and has no default that it must override.
    else if (name === 'reads' && field === 0) text += ',"$uncounted":true'
    else if (Array.isArray(field) && typeof field[0] === 'object')
      text += `,"${name}":[${field.map(argumentsJson).join(',')}]`
    else text += `,"${name}":${JSON.stringify(field)}`
  }
  return `{${text.slice(1)}}`
}
