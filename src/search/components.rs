//! Connected components of a fixed set of pairs.

/// For each of `len` nodes, the least node that it is connected with.
pub fn components(len: usize, pairs: impl IntoIterator<Item = (u32, u32)>) -> Vec<u32> {
    fn root(parents: &mut [u32], mut node: u32) -> u32 {
        while parents[node as usize] != node {
            parents[node as usize] = parents[parents[node as usize] as usize];
            node = parents[node as usize];
        }
        node
    }
    let mut parents: Vec<u32> = (0..len as u32).collect();
    for (a, b) in pairs {
        let (a, b) = (root(&mut parents, a), root(&mut parents, b));
        parents[a.max(b) as usize] = a.min(b);
    }
    (0..len as u32).map(|node| root(&mut parents, node)).collect()
}
