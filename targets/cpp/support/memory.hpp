// Memory whose lack is a message that names a part, before the system kills the program for it.
#pragma once

#include <stddef.h>

#include <type_traits>
#include <utility>

#include "runtime.hpp"

namespace saltate {

// Throws unless this many more bytes are to be had.
void require_memory(const Part& owner, double bytes);

// As `realloc`, but it keeps count, and throws in place of returning null.
void* reallocate(const Part& owner, void* block, size_t old_bytes, size_t new_bytes);
void deallocate(void* block, size_t bytes);

// A vector of plain values. Unlike `std::vector`, it grows without a copy where the system can move pages.
template <class T> class Buffer {
    static_assert(std::is_trivially_copyable_v<T>);

public:
    explicit Buffer(const Part& owner) : owner_(&owner) {}
    Buffer(Buffer&& other) noexcept : owner_(other.owner_) { swap(other); }
    Buffer& operator=(Buffer&& other) noexcept {
        swap(other);
        return *this;
    }
    ~Buffer() { deallocate(values_, capacity_ * sizeof(T)); }

    size_t size() const { return size_; }
    bool empty() const { return size_ == 0; }
    T* begin() const { return values_; }
    T* end() const { return values_ + size_; }
    T& operator[](size_t at) const { return values_[at]; }

    void reserve(size_t capacity) {
        if (capacity > capacity_) set_capacity(capacity);
    }

    // Makes room for more values, and returns where they go. `resize` then takes them in.
    T* room_for(size_t more) {
        if (size_ + more > capacity_) set_capacity(size_ + more + size_ / 4 + 8);
        return end();
    }

    // New values are left as they are found.
    void resize(size_t size) {
        reserve(size);
        size_ = size;
    }

    void assign(size_t size, T value) {
        resize(size);
        for (T& cell : *this) cell = value;
    }

    void push_back(T value) {
        *room_for(1) = value;
        ++size_;
    }

    void append(size_t count, T value) {
        T* const room = room_for(count);
        for (size_t at = 0; at < count; ++at) room[at] = value;
        size_ += count;
    }

    void shrink_to_fit() {
        if (!empty()) set_capacity(size_);
    }

private:
    void set_capacity(size_t capacity) {
        values_ = static_cast<T*>(reallocate(*owner_, values_, capacity_ * sizeof(T), capacity * sizeof(T)));
        capacity_ = capacity;
    }

    void swap(Buffer& other) {
        std::swap(values_, other.values_);
        std::swap(size_, other.size_);
        std::swap(capacity_, other.capacity_);
    }

    const Part* owner_;
    T* values_ = nullptr;
    size_t size_ = 0, capacity_ = 0;
};

}  // namespace saltate
