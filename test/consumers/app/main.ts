import { runJob } from './job.js';

void runJob(process.env.REDIS_URL).then(() => console.log('done'));
