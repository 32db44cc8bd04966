// A value that is made when first wanted, inside an object that threads share.
#pragma once

#include <atomic>
#include <memory>

namespace fastimpute {

// It takes no lock, which a fork could inherit: threads that race each make the value, and one's is
// kept. A copy starts empty.
template <class Value>
class Lazy {
 public:
  Lazy() = default;
  Lazy(const Lazy&) {}
  Lazy& operator=(const Lazy&) = delete;
  ~Lazy() { delete value_.load(); }

  template <class Make>
  const Value& get(const Make& make) const {
    const Value* kept = value_.load();
    if (kept) return *kept;
    auto made = std::make_unique<const Value>(make());
    return value_.compare_exchange_strong(kept, made.get()) ? *made.release() : *kept;
  }

 private:
  mutable std::atomic<const Value*> value_ = nullptr;
};

}  // namespace fastimpute
