// Runs a kernel's threads as fibers, block after block, and finds races and stray accesses.
//
// Kernels built with -fsanitize=thread call the __tsan hooks below on every access. Two accesses
// to one byte race if one writes, they are not both atomic, and they come from different blocks
// or from two threads of a block with no barrier between them. A volatile read counts as atomic.
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <memory>
#include <numeric>
#include <random>
#include <string>
#include <vector>

static char anchor __attribute__((used, section("emu_shared")));
extern char __start_emu_shared[] __attribute__((visibility("hidden")));
extern char __stop_emu_shared[] __attribute__((visibility("hidden")));

namespace {

constexpr size_t STACK_BYTES = 64 * 1024;
constexpr int POISON = 0xA5;

enum Kind { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE, KINDS };
constexpr bool CONFLICT[KINDS][KINDS] = {{0, 1, 0, 1}, {1, 1, 1, 1}, {0, 1, 0, 0}, {1, 1, 0, 0}};
constexpr int NOBODY = -1, MANY = -2;

// Who has touched a byte in one way: which block, and which thread since that block's last barrier.
struct Touch { int block = NOBODY, phase = 0, thread = NOBODY; };
struct Shadow { Touch by[KINDS]; };
struct Memory { char* start; size_t bytes; std::vector<Shadow> shadow; };

struct Fiber {
    ucontext_t context;
    std::unique_ptr<char[]> stack{new char[STACK_BYTES]};
    int thread = 0;
};

void (*entry)(void**);
void** arguments;
std::vector<Memory> memories;  // the last is shared memory
std::vector<int> unstarted;
std::deque<Fiber*> runnable;
std::vector<Fiber*> parked, idle;
Fiber* current;
ucontext_t scheduler;
int block, block_size, phase, finished;
std::minstd_rand rng;
std::string fault;

void fail(const std::string& what) {
    if (fault.empty()) fault = what + " in block " + std::to_string(block);
}

void touch(void* address, size_t bytes, Kind kind) {
    char* at = static_cast<char*>(address);
    if (!current || (at >= current->stack.get() && at < current->stack.get() + STACK_BYTES)) return;
    for (Memory& memory : memories) {
        if (at < memory.start || at + bytes > memory.start + memory.bytes) continue;
        if (memory.shadow.empty()) memory.shadow.resize(memory.bytes);
        for (size_t byte = at - memory.start; bytes--; ++byte) {
            for (int other = 0; other < KINDS; ++other) {
                const Touch& last = memory.shadow[byte].by[other];
                if (!CONFLICT[kind][other] || last.block == NOBODY) continue;
                if (last.block != block || (last.phase == phase && last.thread != current->thread)) {
                    fail(&memory == &memories.back() ? "race on shared memory" : "race on global memory");
                }
            }
            Touch& own = memory.shadow[byte].by[kind];
            const bool alone = own.block == NOBODY || own.phase != phase || own.thread == current->thread;
            own = {own.block == NOBODY || own.block == block ? block : MANY, phase, alone ? current->thread : MANY};
        }
        return;
    }
    const bool launch_data = kind == READ && at >= (char*)arguments && at < (char*)(arguments + 64);
    if (launch_data) return;
    fail("access out of bounds");
    swapcontext(&current->context, &scheduler);  // never resumed, so the access does not happen
}

// A fiber runs thread after thread until one has to wait, so most kernels need only one.
void run_threads() {
    while (true) {
        while (!unstarted.empty()) {
            current->thread = unstarted.back();
            unstarted.pop_back();
            entry(arguments);
            ++finished;
        }
        idle.push_back(current);
        swapcontext(&current->context, &scheduler);
    }
}

Fiber* spare_fiber() {
    if (!idle.empty()) {
        Fiber* fiber = idle.back();
        idle.pop_back();
        return fiber;
    }
    Fiber* fiber = new Fiber;
    getcontext(&fiber->context);
    fiber->context.uc_stack = {fiber->stack.get(), 0, STACK_BYTES};
    makecontext(&fiber->context, run_threads, 0);
    return fiber;
}

void run_block() {
    std::memset(__start_emu_shared, POISON, __stop_emu_shared - __start_emu_shared);
    memories.back().shadow.clear();
    unstarted.resize(block_size);
    std::iota(unstarted.begin(), unstarted.end(), 0);
    std::shuffle(unstarted.begin(), unstarted.end(), rng);
    for (phase = finished = 0; finished < block_size && fault.empty();) {
        if (unstarted.empty() && runnable.empty()) {
            if (finished) return fail("a barrier that not every thread reaches");
            runnable.assign(parked.begin(), parked.end());
            parked.clear();
            ++phase;
        }
        if (unstarted.empty()) {
            current = runnable.front();
            runnable.pop_front();
        } else {
            current = spare_fiber();
        }
        swapcontext(&scheduler, &current->context);
        current = nullptr;
    }
}

}  // namespace

extern "C" {

unsigned emu_thread() { return current->thread; }
unsigned emu_block() { return block; }
unsigned emu_block_size() { return block_size; }

void emu_barrier() {
    parked.push_back(current);
    swapcontext(&current->context, &scheduler);
}

// Other threads may run first: a lock-free algorithm must hold when what it read is out of date.
int emu_atomic(int* address, int value, char operation) {
    touch(address, sizeof(int), ATOMIC_WRITE);
    if (operation == '<' && rng() % 2) {
        runnable.push_back(current);
        swapcontext(&current->context, &scheduler);
    }
    const int old = *address;
    *address = operation == '+' ? unsigned(old) + unsigned(value) : operation == '<' ? std::min(old, value) : std::max(old, value);
    return old;
}

// `table` holds 32 pointers to arguments, then the arguments. Returns the fault, or "".
const char* emu_launch(void (*kernel)(void**), void** table, int blocks, int threads, int arrays,
                       char** starts, size_t* sizes) {
    entry = kernel, arguments = table, block_size = threads;
    fault.clear(), runnable.clear(), parked.clear(), memories.clear();
    for (int array = 0; array < arrays; ++array) memories.push_back({starts[array], sizes[array], {}});
    memories.push_back({__start_emu_shared, size_t(__stop_emu_shared - __start_emu_shared), {}});
    std::vector<int> order(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), rng);
    for (size_t turn = 0; turn < order.size() && fault.empty(); ++turn) {
        block = order[turn];
        run_block();
    }
    return fault.c_str();
}

void __tsan_init() {}
void __tsan_read_range(void* at, size_t bytes) { touch(at, bytes, READ); }
void __tsan_write_range(void* at, size_t bytes) { touch(at, bytes, WRITE); }
#define HOOKS(bytes)                                                             \
    void __tsan_read##bytes(void* at) { touch(at, bytes, READ); }                \
    void __tsan_write##bytes(void* at) { touch(at, bytes, WRITE); }              \
    void __tsan_volatile_read##bytes(void* at) { touch(at, bytes, ATOMIC_READ); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
}

extern "C" {
long long emu_multiply_adds = 0;
}
