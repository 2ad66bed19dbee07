//! Memory for what is visited at random: rows of one width in pages that never move, and vectors in huge pages.

use std::marker::PhantomData;

use bytemuck::Pod;
use memmap2::MmapMut;

const PAGE_BYTES: usize = 4 << 20;

/// An empty vector with this capacity, in huge pages where the system has them. Memory that is visited at random
/// otherwise spends much of its time on TLB misses.
#[allow(unsafe_code)]
pub fn huge_vec<T>(capacity: usize) -> Vec<T> {
    let vector = Vec::<T>::with_capacity(capacity);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let start = vector.as_ptr().cast::<u8>().cast_mut();
        let skipped = start.align_offset(HUGE_PAGE);
        let bytes = (capacity * size_of::<T>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if bytes > 0 {
            // SAFETY: the range lies within the allocation, and the advice changes no content. A refusal costs speed.
            unsafe { libc::madvise(start.wrapping_add(skipped).cast(), bytes, libc::MADV_HUGEPAGE) };
        }
    }
    vector
}

/// Gives freed memory back to the system. glibc keeps it otherwise, where the next stage of a job may not find it.
#[allow(unsafe_code)]
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call has no preconditions, and takes the allocator's own locks.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// An arena of zeroed, cache-aligned rows. Growing copies nothing, and freed rows are used again.
pub struct Slab<T> {
    pages: Vec<MmapMut>,
    row_bytes: usize,
    /// The logarithm of the rows in a page.
    page_shift: u32,
    used: u32,
    free: Vec<u32>,
    lanes: PhantomData<T>,
}

impl<T: Pod> Slab<T> {
    pub fn new(width: usize) -> Self {
        Self::paged(width, PAGE_BYTES / (width * size_of::<T>()))
    }

    /// A slab with at least this many rows in a page.
    pub fn paged(width: usize, rows: usize) -> Self {
        let (row_bytes, page_shift) = (width * size_of::<T>(), rows.next_power_of_two().ilog2());
        Self { pages: Vec::new(), row_bytes, page_shift, used: 0, free: Vec::new(), lanes: PhantomData }
    }

    pub fn allocate(&mut self) -> u32 {
        if let Some(row) = self.free.pop() {
            self.get_mut(row).fill(T::zeroed());
            return row;
        }
        if (self.used >> self.page_shift) as usize == self.pages.len() {
            let Ok(page) = MmapMut::map_anon(self.row_bytes << self.page_shift) else {
                std::alloc::handle_alloc_error(std::alloc::Layout::new::<[u8; PAGE_BYTES]>())
            };
            // Rows are visited at random, so huge pages save many TLB misses. A refusal costs only speed.
            #[cfg(target_os = "linux")]
            let _ = page.advise(memmap2::Advice::HugePage);
            self.pages.push(page);
        }
        self.used += 1;
        self.used - 1
    }

    pub fn release(&mut self, row: u32) {
        self.free.push(row);
    }

    /// The rows of the first page, end to end.
    #[inline(always)]
    pub fn first_page(&mut self) -> &mut [T] {
        self.pages.first_mut().map_or(&mut [], |page| bytemuck::cast_slice_mut(page))
    }

    /// The rows in use.
    pub fn len(&self) -> usize {
        self.used as usize - self.free.len()
    }

    /// The bytes of all rows that were ever in use.
    pub fn bytes(&self) -> usize {
        self.used as usize * self.row_bytes
    }

    #[inline(always)]
    fn locate(&self, row: u32) -> (usize, std::ops::Range<usize>) {
        let start = (row & ((1 << self.page_shift) - 1)) as usize * self.row_bytes;
        ((row >> self.page_shift) as usize, start..start + self.row_bytes)
    }

    #[inline(always)]
    pub fn get(&self, row: u32) -> &[T] {
        let (page, range) = self.locate(row);
        bytemuck::cast_slice(&self.pages[page][range])
    }

    #[inline(always)]
    pub fn get_mut(&mut self, row: u32) -> &mut [T] {
        let (page, range) = self.locate(row);
        bytemuck::cast_slice_mut(&mut self.pages[page][range])
    }
}
