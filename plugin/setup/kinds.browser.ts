import type { Backend } from '../backends/backend'
import type { ErrorCode } from '../base/errors'
import type { Store } from '../stores/store'
import { HTTP, type Kind, MEMORY } from './kind'

/** It may well be one that Node has. */
export const UNKNOWN_SCHEME: ErrorCode = 'unsupported'

export const STORES: Record<string, Kind<Store>> = {
  memory: MEMORY,
  indexeddb: {
    schemes: ['indexeddb'],
    open: async (url, { timeout }) =>
      (await import('../stores/browser/indexeddb')).indexedDbStore(url, timeout),
  },
  webStorage: {
    schemes: ['localstorage', 'sessionstorage'],
    open: async (url, { timeout }) =>
      (await import('../stores/browser/web-storage')).webStorageStore(url, timeout),
  },
}

export const SERVICES: Record<string, Kind<Backend>> = { http: HTTP }
