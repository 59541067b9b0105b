#include "hsd/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <limits>
#include <mutex>
#include <thread>
#include <vector>

namespace hsd {
namespace {

using Clock = std::chrono::steady_clock;
constexpr std::chrono::milliseconds kPollInterval{50};

// A failure's position is the start of its chunk, or one of these.
constexpr Index kNoFailure = std::numeric_limits<Index>::max();
constexpr Index kCancelled = -1;  // before every chunk, so that all of them stop

// What cancellation_point throws in a chunk that comes after a failure. It never reaches the caller.
struct Abandoned {};

// One call of parallel_for: what its workers share. Worker 0 is the calling thread.
class Loop {
 public:
  using Body = std::function<void(Index, Index, int)>;

  Loop(Index count, Index chunk, const Parallel& parallel, const Body& body)
      : count_(count), chunk_(chunk), parallel_(parallel), body_(body) {}

  // Runs the loop on up to `workers` threads, and throws the earliest failure.
  void run(int workers) {
    std::vector<std::thread> helpers = start_helpers(workers - 1);
    work(0);
    while (!wait_a_while_for(helpers.size())) poll();
    for (std::thread& helper : helpers) helper.join();
    if (error_) std::rethrow_exception(error_);
  }

  // Calls the caller's poll if that is due, and cancels the loop if it throws. Only worker 0 may call this.
  void poll() {
    if (!parallel_.poll || failed_at_ == kCancelled || Clock::now() < next_poll_) return;
    try {
      parallel_.poll();
    } catch (...) {
      fail(kCancelled);
    }
    next_poll_ = Clock::now() + kPollInterval;
  }

  bool has_failed_before(Index position) const { return failed_at_ < position; }

 private:
  void work(int worker);

  // Starts up to `count` further threads, as workers 1 and up.
  std::vector<std::thread> start_helpers(int count) {
    std::vector<std::thread> helpers;
    helpers.reserve(count);
    try {
      for (int worker = 1; worker <= count; ++worker) helpers.emplace_back([this, worker] { help(worker); });
    } catch (const std::exception&) {
      // The system grants no more threads. Those that started give the same result.
    }
    return helpers;
  }

  // The life of a further thread: it works until no chunk is left, and then says so.
  void help(int worker) {
    work(worker);
    const std::lock_guard<std::mutex> lock(mutex_);
    ++finished_helpers_;
    helper_finished_.notify_one();
  }

  // Waits at most one poll interval for so many further threads to finish. True if they have.
  bool wait_a_while_for(std::size_t helpers) {
    std::unique_lock<std::mutex> lock(mutex_);
    return helper_finished_.wait_for(lock, kPollInterval, [&] { return finished_helpers_ == helpers; });
  }

  // Keeps the current exception if its position is the earliest so far.
  void fail(Index position) {
    const std::lock_guard<std::mutex> lock(mutex_);
    if (position >= failed_at_) return;
    failed_at_ = position;
    error_ = std::current_exception();
  }

  const Index count_;
  const Index chunk_;
  const Parallel& parallel_;
  const Body& body_;
  Clock::time_point next_poll_ = Clock::now() + kPollInterval;
  std::atomic<Index> next_begin_{0};  // of the first chunk that nobody has taken
  std::atomic<Index> failed_at_{kNoFailure};
  std::mutex mutex_;  // guards the members below, and changes of `failed_at_`
  std::condition_variable helper_finished_;
  std::size_t finished_helpers_ = 0;
  std::exception_ptr error_;
};

// The chunk that a thread is working on.
struct Task {
  Loop* loop;  // null outside parallel_for
  Index begin;
  int worker;
};

thread_local Task current_task{nullptr, 0, 0};

// Takes one chunk after another, until none is left or an earlier one has failed.
void Loop::work(int worker) {
  const Task outer_task = current_task;  // loops may be nested
  while (true) {
    const Index begin = next_begin_.fetch_add(chunk_);
    if (begin >= count_ || begin >= failed_at_) break;
    current_task = {this, begin, worker};
    try {
      body_(begin, std::min(begin + chunk_, count_), worker);
    } catch (...) {
      fail(begin);
    }
    if (worker == 0) poll();
  }
  current_task = outer_task;
}

}  // namespace

int worker_count(Index count, Index chunk, const Parallel& parallel) {
  require(parallel.threads >= 1, "threads must be at least 1, not ", parallel.threads, ".");
  require(chunk >= 1, "A chunk must hold at least one item.");
  return static_cast<int>(std::clamp<Index>(chunk_count(count, chunk), 1, parallel.threads));
}

void cancellation_point() {
  if (current_task.loop == nullptr) return;
  if (current_task.worker == 0) current_task.loop->poll();
  if (current_task.loop->has_failed_before(current_task.begin)) throw Abandoned{};
}

void parallel_for(Index count, Index chunk, const Parallel& parallel,
                  const std::function<void(Index, Index, int)>& body) {
  const int workers = worker_count(count, chunk, parallel);
  Loop(count, chunk, parallel, body).run(workers);
}

}  // namespace hsd
