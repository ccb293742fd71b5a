/** @param {string} id */
export const byId = (id) => document.getElementById(id)

/**
 * A new element. A string among the children becomes a text node, and never markup.
 * @param {string} tag
 * @param {object} [properties]
 * @param {...(Node | string)} children
 */
export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties)
  node.append(...children)
  return node
}

/** Leaves equal text alone, so that a selection survives and a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text
}

/** Spells out the characters that would hide, or would reorder the text around them. */
export function visible(text) {
  return text.replace(/[\p{Cc}\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/gu, spelt)
}

/** Also a space at either end of a segment, or "a " would pass for "a". */
export function visibleKey(key) {
  return visible(key).replace(/(?<=^|\/)\s|\s(?=\/|$)/g, spelt)
}

function spelt(char) {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** Such as "1 key" or "1,200 keys". */
export function counted(count, noun) {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`
}

/** The address of a key's page. */
export function linkTo(key) {
  return `#/keys/${key.split('/').map(encodeURIComponent).join('/')}`
}
