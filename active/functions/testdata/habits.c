// habits does what ordinary C programs do. Its argument chooses what.

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static uint64_t counts[65536];

// histogram has a large local buffer beside large globals.
__attribute__((noinline)) static void histogram(void) {
  uint16_t block[3 << 20];
  for (ssize_t n; (n = read(0, block, sizeof block)) > 0;)
    for (ssize_t i = 0; i < n / 2; i++) counts[block[i]]++;
  unsigned long long total = 0, weighted = 0;
  for (int i = 0; i < 65536; i++) total += counts[i], weighted += counts[i] * i;
  printf("%llu %llu\n", total, weighted);
}

// records counts on whole reads, which a file gives.
static void records(void) {
  static struct { uint32_t a, b, c; } block[1000];
  unsigned long long sum = 0;
  for (ssize_t n; (n = read(0, block, sizeof block)) > 0;)
    for (size_t i = 0; i < n / sizeof *block; i++) sum += block[i].b;
  printf("%llu %.3Lf %.6f\n", sum, (long double)sum / 7, sqrt(sum));
}

__attribute__((noinline)) static unsigned descend(unsigned depth) {
  volatile unsigned frame[8] = {depth};
  unsigned below = depth ? descend(depth - 1) : 0;
  return below + frame[0];
}

static void nap(void) {
  time_t before = time(NULL);
  sleep(3600);
  printf("%d\n", (int)(time(NULL) - before));
}

int main(int argc, char **argv) {
  if (argc < 2 || clock() == (clock_t)-1) return 2;
  if (!strcmp(argv[1], "histogram")) histogram();
  if (!strcmp(argv[1], "records")) records();
  if (!strcmp(argv[1], "descend")) printf("%u\n", descend(atoi(argv[2])));
  if (!strcmp(argv[1], "nap")) nap();
  if (!strcmp(argv[1], "chatter"))
    for (int i = 0; i < atoi(argv[2]); i++) fprintf(stderr, "%09d\n", i);
  if (!strcmp(argv[1], "hog")) {
    size_t length = (size_t)atoi(argv[2]) << 20;
    volatile char *memory = malloc(length);
    if (!memory) return 1;
    memory[length - 1] = 1;
  }
#ifdef __wasm__
  if (!strcmp(argv[1], "fill")) {
    while (__builtin_wasm_memory_grow(0, 1) != -1) continue;
    char *top = (char *)(__builtin_wasm_memory_size(0) << 16) - 5;
    return write(1, memcpy(top, "full\n", 5), 5) != 5;
  }
#endif
  fprintf(stderr, "done\n");
  return 0;
}
