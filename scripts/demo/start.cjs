// The command is CommonJS, and reaches the demos, which are ES modules, through this file.
exports.start = async (ui) => (ui ? (await import('./shop.js')).showShop(ui) : import('./run.js'));
