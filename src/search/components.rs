//! Connected components of a fixed set of pairs.

/// For each of `len` nodes, the least node that it is connected with.
fn components(len: usize, pairs: impl IntoIterator<Item = (u32, u32)>) -> Vec<u32> {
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

/// The label of its component and the node, for each node that is in a pair.
pub fn labelled_components(len: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Vec<(u32, u32)> {
    let mut is_paired = vec![false; len];
    pairs.clone().flat_map(<[u32; 2]>::from).for_each(|node| is_paired[node as usize] = true);
    components(len, pairs).into_iter().zip(0..).filter(|&(_, node)| is_paired[node as usize]).collect()
}

/// Turns labelled ranks into the rank of each cluster's name with the rank of each member, sorted. Lone keys are
/// left out.
///
/// The name is the member that arrived first where there are `arrivals`, and otherwise the one that sorts first. So
/// it does not depend on the labels, and stays as the cluster grows.
pub fn name_clusters(mut labelled: Vec<(u32, u32)>, arrivals: &[crate::sketch::Arrival]) -> Vec<(u32, u32)> {
    labelled.sort_unstable();
    let mut members = Vec::new();
    for cluster in labelled.chunk_by(|a, b| a.0 == b.0).filter(|cluster| cluster.len() > 1) {
        let ranks = cluster.iter().map(|member| member.1);
        let name = ranks.clone().min_by_key(|&rank| (arrivals.get(rank as usize), rank)).unwrap_or_default();
        members.extend(ranks.map(|rank| (name, rank)));
    }
    members.sort_unstable();
    members
}
