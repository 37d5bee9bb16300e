// Enough of CUDA for our .cu files to build with g++. runtime.cpp runs their threads.
#pragma once
#include <utility>

using std::size_t;

// Declared here, as <cmath> would take longer to build than any kernel does.
extern "C" {
int abs(int);
float fabsf(float), fminf(float, float), fmaxf(float, float), rintf(float), floorf(float);
double fmin(double, double), fmax(double, double);
}

struct Dim { unsigned x; };
extern "C" {
unsigned emu_thread(), emu_block(), emu_block_size();
void emu_barrier();
extern long long emu_multiply_adds;
int emu_atomic(int* address, int value, char operation);
}

#define threadIdx (Dim{emu_thread()})
#define blockIdx (Dim{emu_block()})
#define blockDim (Dim{emu_block_size()})
#define __global__
#define __device__ static inline
#define __shared__ static __attribute__((section("emu_shared")))
#define __syncthreads emu_barrier

// By value, and of one type, so that a mix that CUDA would resolve differently does not build.
static inline int min(int a, int b) { return a < b ? a : b; }
static inline int max(int a, int b) { return a > b ? a : b; }
static inline int atomicAdd(int* address, int value) { return emu_atomic(address, value, '+'); }
static inline int atomicMin(int* address, int value) { return emu_atomic(address, value, '<'); }
static inline int atomicMax(int* address, int value) { return emu_atomic(address, value, '>'); }

// Calls a kernel with arguments given as CUDA's driver takes them: a pointer to each.
template <class... Types, size_t... Index>
void emu_call(void (*kernel)(Types...), void** arguments, std::index_sequence<Index...>) {
    kernel(*static_cast<Types*>(arguments[Index])...);
}
template <class... Types>
void emu_call(void (*kernel)(Types...), void** arguments) {
    emu_call(kernel, arguments, std::index_sequence_for<Types...>());
}
#define EMU_ENTRY(kernel) extern "C" void emu_##kernel(void** arguments) { emu_call(kernel, arguments); }
