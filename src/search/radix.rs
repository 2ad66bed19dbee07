//! Sorting words by their high half.

/// Sorts by the high 32 bits. The low halves must come in rising order, and stay so among equals.
pub fn sort(entries: &mut Vec<u64>, scratch: &mut Vec<u64>) {
    const DIGIT: usize = 1 << 11;
    const SHIFTS: [u32; 3] = [32, 43, 54];
    if entries.len() < DIGIT {
        return entries.sort_unstable();
    }
    let mut starts = [[0u32; DIGIT]; 3];
    for &entry in entries.iter() {
        (0..3).for_each(|pass| starts[pass][(entry >> SHIFTS[pass]) as usize % DIGIT] += 1);
    }
    scratch.resize(entries.len(), 0);
    for (starts, shift) in starts.iter_mut().zip(SHIFTS) {
        starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        for &entry in entries.iter() {
            let start = &mut starts[(entry >> shift) as usize % DIGIT];
            scratch[*start as usize] = entry;
            *start += 1;
        }
        std::mem::swap(entries, scratch);
    }
}
