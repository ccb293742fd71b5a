import { freemem } from 'node:os'
import { getHeapStatistics } from 'node:v8'

/** The bytes that this process can still take: of its machine or container, or of its heap if that is less. */
export function freeMemory(): number {
  const { heap_size_limit: limit, used_heap_size: used } = getHeapStatistics()
  // Node has `availableMemory` from 20.13 on.
  return Math.min(process.availableMemory?.() ?? freemem(), limit - used)
}
