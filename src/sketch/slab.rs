//! Rows of one width, in pages that never move.

use std::marker::PhantomData;

use bytemuck::Pod;
use memmap2::MmapMut;

const PAGE_BYTES: usize = 4 << 20;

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
        let row_bytes = width * size_of::<T>();
        let page_shift = (PAGE_BYTES / row_bytes).next_power_of_two().ilog2();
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
