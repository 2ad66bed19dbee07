//! Groups of keys that are near each other, such as weekdays or countries.
//!
//! Among words, nearly all pairs connect into one component, since a single ambiguous word joins two groups. Here each key
//! instead takes the label that its neighbours favour, over and over, until the labels settle (Biemann 2006). A pair counts
//! for more if its keys have neighbours in common, which those of a chance link have not.
//!
//! Keys take their turns in a fixed order and ties go by rank, so the same pairs always give the same groups.

use std::cmp::Reverse;

/// A key's nearest links are followed, up to this many. That bounds the work in a crowd of copies.
const MOST_LINKS: usize = 64;
/// The last rounds move only a few keys.
const MOST_ROUNDS: usize = 20;
/// A key is left out if its nearest fellow member is under this share of the cosine that is usual in the community.
const LEAST_NEARNESS: f64 = 0.6;

#[derive(Clone, Copy)]
struct Link {
    to: u32,
    cosine: f64,
    weight: f64,
}

/// Each key's links, the nearest first.
fn links(len: usize, pairs: impl IntoIterator<Item = (u32, u32, f64)>) -> Vec<Vec<Link>> {
    let mut links = vec![Vec::new(); len];
    for (a, b, cosine) in pairs.into_iter().filter(|pair| pair.2 > 0.0) {
        links[a as usize].push(Link { to: b, cosine, weight: 0.0 });
        links[b as usize].push(Link { to: a, cosine, weight: 0.0 });
    }
    for own in &mut links {
        own.sort_by(|a, b| b.cosine.total_cmp(&a.cosine).then(a.to.cmp(&b.to)));
        own.truncate(MOST_LINKS);
    }
    // The last key that each has been a neighbour of.
    let mut neighbour_of = vec![usize::MAX; len];
    for key in 0..len {
        links[key].iter().for_each(|link| neighbour_of[link.to as usize] = key);
        for at in 0..links[key].len() {
            let Link { to, cosine, .. } = links[key][at];
            let theirs = &links[to as usize];
            let shared = theirs.iter().filter(|link| neighbour_of[link.to as usize] == key).count();
            // The cosine of the two neighbourhoods as sets, each with its own key in it.
            let overlap = (shared + 2) as f64 / (((links[key].len() + 1) * (theirs.len() + 1)) as f64).sqrt();
            links[key][at].weight = overlap * (cosine * cosine) * (cosine * cosine);
        }
    }
    links
}

/// Frequent keys have the surest neighbours, so they go first.
fn labels(links: &[Vec<Link>], counts: &[i64]) -> Vec<u32> {
    let mut labels: Vec<u32> = (0..links.len() as u32).collect();
    let (mut order, mut votes) = (labels.clone(), Vec::<(u32, f64)>::new());
    order.sort_by_key(|&key| Reverse(counts[key as usize]));
    for _ in 0..MOST_ROUNDS {
        let mut has_moved = false;
        for key in order.iter().map(|&key| key as usize) {
            votes.clear();
            votes.push((labels[key], 0.0));
            for link in &links[key] {
                match votes.iter_mut().find(|vote| vote.0 == labels[link.to as usize]) {
                    Some(vote) => vote.1 += link.weight,
                    None => votes.push((labels[link.to as usize], link.weight)),
                }
            }
            let best = votes.iter().fold(votes[0], |best, &vote| if vote.1 > best.1 { vote } else { best });
            has_moved |= std::mem::replace(&mut labels[key], best.0) != best.0;
        }
        if !has_moved {
            break;
        }
    }
    labels
}

/// The communities of at least two keys, as ranks. `pairs` have their cosines, and `counts` has an entry for each rank.
///
/// Members are in the order of how well they stand for their community: by their links within it and by their counts. The
/// first is its name. Communities are in the order of their names' counts.
pub fn communities(counts: &[i64], pairs: impl IntoIterator<Item = (u32, u32, f64)>) -> Vec<Vec<u32>> {
    let links = links(counts.len(), pairs);
    let labels = labels(&links, counts);
    let inside = |key: u32| {
        let label = labels[key as usize];
        links[key as usize].iter().filter(|link| labels[link.to as usize] == label).copied().collect::<Vec<_>>()
    };
    let mut keys: Vec<u32> = (0..counts.len() as u32).collect();
    keys.sort_by_key(|&key| labels[key as usize]);
    let mut communities = Vec::new();
    for keys in keys.chunk_by(|&a, &b| labels[a as usize] == labels[b as usize]) {
        let mut members: Vec<Member> = keys.iter().map(|&key| Member::new(key, &inside(key), counts)).collect();
        members.sort_by(|a, b| b.nearest.total_cmp(&a.nearest));
        let usual = members[members.len() / 4].nearest;
        members.retain(|member| member.nearest > LEAST_NEARNESS * usual);
        members.sort_by(|a, b| b.standing.total_cmp(&a.standing).then(a.key.cmp(&b.key)));
        if members.len() > 1 {
            communities.push(members.iter().map(|member| member.key).collect::<Vec<_>>());
        }
    }
    communities.sort_by_key(|members| (Reverse(counts[members[0] as usize]), members[0]));
    communities
}

struct Member {
    key: u32,
    /// The cosine with the nearest other member.
    nearest: f64,
    standing: f64,
}

impl Member {
    fn new(key: u32, inside: &[Link], counts: &[i64]) -> Self {
        // The fourth root, so that a frequent word on the rim does not give its name to the whole.
        let frequency = (counts[key as usize].max(1) as f64).sqrt().sqrt();
        let standing = frequency * inside.iter().map(|link| link.weight).sum::<f64>();
        Self { key, nearest: inside.first().map_or(0.0, |link| link.cosine), standing }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clique(keys: std::ops::Range<u32>, cosine: f64) -> impl Iterator<Item = (u32, u32, f64)> {
        keys.clone().flat_map(move |a| (a + 1..keys.end).map(move |b| (a, b, cosine)))
    }

    #[test]
    fn a_strong_link_joins_no_two_groups_and_a_faint_one_makes_no_member() {
        let mut pairs: Vec<_> = clique(0..5, 0.7).chain(clique(5..11, 0.7)).collect();
        pairs.extend([(4, 5, 0.75), (0, 11, 0.2), (12, 13, 0.9), (1, 14, -0.5)]);
        let mut counts = [10; 16];
        (counts[2], counts[7]) = (500, 9000);
        let found = communities(&counts, pairs.iter().copied());
        assert_eq!(found.iter().map(|members| members[0]).collect::<Vec<_>>(), [7, 2, 12]);
        let sorted = |members: &Vec<u32>| members.iter().copied().collect::<std::collections::BTreeSet<_>>();
        assert!(found.iter().map(sorted).eq([5..11, 0..5, 12..14].map(Iterator::collect)));
        assert_eq!(communities(&counts, pairs.into_iter().rev()), found);
    }

    #[test]
    fn a_crowd_of_copies_is_one_community() {
        assert_eq!(communities(&[1; 300], clique(0..300, 1.0)).iter().map(Vec::len).collect::<Vec<_>>(), [300]);
        assert!(communities(&[], []).is_empty());
    }
}
