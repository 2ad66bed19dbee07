//! Protection from corrupt files, on which the Parquet library may panic, or allocate whatever a count says.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread would be caught and reported as a corrupt input. A panic hook should let it pass.
pub fn panic_is_caught() -> bool {
    GUARDED.get()
}

/// Runs a call into the Parquet or the Arrow library, and turns its panic into an error.
pub fn guarded<T, E: From<io::Error>>(call: impl FnOnce() -> std::result::Result<T, E>) -> std::result::Result<T, E> {
    GUARDED.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    GUARDED.set(false);
    outcome.unwrap_or_else(|_| Err(io::Error::other("its data is corrupt").into()))
}

/// The most values in a page of a list. A reader must hold all of a row at once.
const MAX_LISTED: usize = 16 << 20;

/// The pages of a column, with their counts checked before a decoder makes room for them.
pub struct CheckedPages {
    pub pages: Box<dyn PageReader>,
    /// The rows of the row group, or for a list the values that the file states and that are still to come.
    pub values: usize,
    pub nullable: bool,
    pub is_list: bool,
}

impl CheckedPages {
    fn check(&mut self, page: &Page) -> Option<()> {
        let (bytes, count) = (page.buffer(), page.num_values() as usize);
        let most = count.min(self.values);
        if self.is_list && !page.is_dictionary_page() {
            self.values = self.values.checked_sub(count).filter(|_| count <= MAX_LISTED)?;
        }
        let streams = match page.encoding() {
            _ if page.is_dictionary_page() => return (count <= bytes.len()).then_some(()),
            Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
            Encoding::DELTA_BYTE_ARRAY => 2,
            _ => return Some(()),
        };
        let levels = match page {
            Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
                *def_levels_byte_len as usize + *rep_levels_byte_len as usize
            }
            _ if !self.nullable => 0,
            Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
                let after = |at: usize| Some(at + 4 + u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
                after(if self.is_list { after(0)? } else { 0 })?
            }
            _ => return None,
        };
        let mut values = bytes.get(levels..)?;
        if values.is_empty() {
            return Some(());
        }
        (0..streams).try_for_each(|_| pass_deltas(&mut values, most))
    }
}

fn varint(bytes: &mut &[u8]) -> Option<usize> {
    let length = bytes.iter().take(10).position(|byte| *byte < 0x80)? + 1;
    Some(bytes.split_off(..length)?.iter().rfold(0, |value, byte| value << 7 | usize::from(byte & 0x7f)))
}

/// Passes over a stream of delta-packed integers, unless it claims more than `most` of them.
fn pass_deltas(bytes: &mut &[u8], most: usize) -> Option<()> {
    let [block, miniblocks, count, _first] = [varint(bytes)?, varint(bytes)?, varint(bytes)?, varint(bytes)?];
    let per_miniblock = block.checked_div(miniblocks).filter(|size| *size > 0 && count <= most)?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        let _least_delta = varint(bytes)?;
        for width in bytes.split_off(..miniblocks)?.iter().take(left.div_ceil(per_miniblock)) {
            // A writer may leave the last miniblock short.
            let length = per_miniblock.checked_mul(usize::from(*width))? / 8;
            *bytes = bytes.get(length..).unwrap_or_default();
            left = left.saturating_sub(per_miniblock);
        }
    }
    Some(())
}

impl Iterator for CheckedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        match self.pages.get_next_page()? {
            Some(page) if self.check(&page).is_none() => {
                Err(ParquetError::General("a page claims more values than it holds".into()))
            }
            page => Ok(page),
        }
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}
