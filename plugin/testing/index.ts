export { type ContractTarget, type ContractTest, contractTests } from './contract'
