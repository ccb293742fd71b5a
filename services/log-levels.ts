/** Apart from the service, so that the command line can list them and not load it. */
export const LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const
