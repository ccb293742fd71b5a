// Preloaded. The reconciler would mend a lost change after a while, and so hide the fault that lost it.
require('../../../dist/plugin/dispatch/watch/reconciler').keepReconciling = () => () => {}
