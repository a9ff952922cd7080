export default {
  concurrency: 64,
  grace: 0,
  run() {
    for (;;);
  },
};
