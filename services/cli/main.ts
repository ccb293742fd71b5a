#!/usr/bin/env node
import { Command } from 'commander'
import { messageOf } from '../../plugin/base/errors'
import { addServe } from './serve'

const program = new Command('seneca-registry')
addServe(program)
program.parseAsync().catch((error) => {
  console.error(`seneca-registry: ${messageOf(error)}`)
  process.exitCode = 2
})
