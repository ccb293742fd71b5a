/** One instance, as a store's own list of services shows it to programs outside Node. */
export interface Listing {
  readonly service: string
  readonly id: string
  readonly host?: string
  readonly port?: number
  readonly weight: number
  readonly tags: string[]
  readonly zone?: string
  /** With no report for this long, the instance counts as dead. */
  readonly ttl: number
}

export interface CatalogEntry {
  /** What of its listing the catalog cannot honour, as text for the user. */
  readonly shortfalls: string[]
  /** Lists the instance if it is not listed. With a `trouble`, it must get no calls. */
  report(trouble: string | undefined, deadline: number): Promise<void>
  remove(deadline: number): Promise<void>
}

export type Catalog = (listing: Listing) => CatalogEntry
