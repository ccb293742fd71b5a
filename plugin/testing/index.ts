import '../runtime/bundle'

export { type ContractTarget, type ContractTest, contractTests } from './contract'
export { type Faults, type FaultyStore, withFaults } from './faults'
