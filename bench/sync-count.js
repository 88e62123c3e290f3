// Counts this process's disk syncs: calls of fsync and fdatasync, and writes to files that were opened with O_DSYNC.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

export let syncs = 0;

const syncing = new Set();
const { open, write, fsync, fdatasync } = fs;

fs.open = (path, flags, ...rest) => {
  const done = rest.pop();
  open(path, flags, ...rest, (error, file) => {
    if (flags & fs.constants.O_DSYNC) syncing.add(file);
    else syncing.delete(file);
    done(error, file);
  });
};
fs.write = (file, ...rest) => {
  if (syncing.has(file)) syncs++;
  write(file, ...rest);
};
for (const [name, sync] of Object.entries({ fsync, fdatasync }))
  fs[name] = (file, done) => {
    syncs++;
    sync(file, done);
  };
syncBuiltinESMExports();
