/** The code of an error where this side does not trust the server. */
export const UNTRUSTED_SERVER = /CERT|^UNABLE_TO_|^ERR_SSL_WRONG_VERSION_NUMBER$|^EPROTO$/

/** The message of an error where the server does not accept this side's certificate. */
export const REFUSED_CERTIFICATE =
  /alert (bad certificate|certificate|unknown ca|unsupported cert)/i

/** Failures to trust a server. No request was sent, and newer certificates may mend that. */
export const untrusted = new WeakSet<Error>()
