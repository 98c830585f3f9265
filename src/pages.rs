//! Large buffers in large pages. With small ones, page faults take a quarter of the time from a file to a table.

/// Smaller buffers would waste more than they gain.
const WORTHWHILE: usize = 4 << 20;

/// Makes room for `more` items, doubling as a `Vec` does.
#[inline]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) {
    if items.capacity() - items.len() < more {
        grow(items, more);
    }
}

#[cold]
fn grow<T>(items: &mut Vec<T>, more: usize) {
    items.reserve(more);
    let size = items.capacity() * size_of::<T>();
    if size >= WORTHWHILE {
        advise(items.as_ptr() as usize, size);
    }
}

#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "the standard library has no madvise")]
fn advise(start: usize, size: usize) {
    // The whole of the buffer's mapping must have the advice, or it could no longer grow in place.
    let page = start - start % 4096;
    // SAFETY: this advice changes how pages are backed, and never what they hold. If it fails, nothing is lost.
    unsafe { libc::madvise(page as *mut libc::c_void, size + start - page, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: usize, _: usize) {}
