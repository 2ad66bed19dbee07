//! Compares keys with the members of the cells around them.
//!
//! A key first visits its nearest few cells, which tells it roughly how far away its neighbours are. That is its
//! *reach*. It then visits every cell whose centre is within the reach and a margin. A key among close relatives thus
//! visits few cells, and a lonely one many, which takes fewer comparisons than the same number for all.
//!
//! The visits go cell by cell, so that a cell is laid out for the scan kernel once for all its visitors.

use super::draft::Draft;
use super::grid::{Grid, Nearest};
use super::rows::Rows;
use super::share::Share;
use crate::search::planes::Planes;
use crate::search::targets::fetched;
use crate::search::{Collective, Neighbour};

/// The keys that a worker looks up between two exchanges. It bounds the memory of visits and offers.
const KEYS_AT_ONCE: usize = if cfg!(test) { 50 } else { 1 << 13 };
/// The kernels compare distances as signed numbers.
const FARTHEST: u32 = u32::MAX >> 1;

/// The rank of a key, and a neighbour for its list.
type Offer = (u32, Neighbour);

pub struct Lookup<'a> {
    grid: &'a Grid,
    share: &'a Share<'a>,
    rows: &'a Rows,
    draft: &'a mut Draft,
    /// The ranks, cell by cell, and where each cell starts among them.
    members: Vec<u32>,
    starts: Vec<usize>,
    /// By rank: what a neighbour must beat to enter the list. For another worker's key it may be out of date, which
    /// only lets offers through that its holder turns down.
    limits: Vec<Neighbour>,
    /// The ranks of the keys that are about to visit each cell.
    visitors: Vec<Vec<u32>>,
    planes: Planes,
}

fn bound(limit: Neighbour) -> u32 {
    limit.distance().min(FARTHEST)
}

impl<'a> Lookup<'a> {
    /// `cells` is by id.
    pub fn new(grid: &'a Grid, cells: &[u32], share: &'a Share<'a>, rows: &'a Rows, draft: &'a mut Draft) -> Self {
        let cell_of = || share.snapshot.ids.iter().map(|&id| cells[id as usize] as usize);
        let (mut starts, mut members) = (vec![0; grid.len() + 1], vec![0; share.snapshot.len()]);
        cell_of().for_each(|cell| starts[cell] += 1);
        starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        let mut next = starts.clone();
        for (cell, rank) in cell_of().zip(0..) {
            members[next[cell]] = rank;
            next[cell] += 1;
        }
        let (limits, visitors) = (vec![Neighbour::NONE; members.len()], vec![Vec::new(); grid.len()]);
        Self { grid, share, rows, draft, members, starts, limits, visitors, planes: Planes::new(grid.centres.bits()) }
    }

    fn own_limit(&self, place: usize) -> Neighbour {
        self.draft.candidate(place, self.rows.capacity - 1, self.rows, self.share)
    }

    /// Lays a cell out for the kernel.
    fn load(&mut self, cell: usize) -> std::ops::Range<usize> {
        let span = self.starts[cell]..self.starts[cell + 1];
        self.planes.clear();
        fetched(&self.share.snapshot.signatures, &self.members[span.clone()])
            .for_each(|(_, member)| self.planes.push(member));
        span
    }

    /// Carries the visits out for the visitors' lists alone.
    async fn visit(&mut self, group: &mut impl Collective) {
        for cell in 0..self.grid.len() {
            let visitors = std::mem::take(&mut self.visitors[cell]);
            let span = if visitors.is_empty() { 0..0 } else { self.load(cell) };
            for rank in visitors {
                let (place, members) = (self.share.home(rank).1, &self.members[span.clone()]);
                let (mut limit, row) = (self.own_limit(place), self.draft.open(place, self.rows, self.share));
                self.planes.scan(self.share.signature(rank), 0..members.len(), bound(limit), |at, distance| {
                    if members[at] != rank {
                        limit = self.draft.offer(row, Neighbour::new(distance, members[at]));
                    }
                    bound(limit)
                });
                group.spend(members.len() + 256).await;
            }
        }
    }

    /// Carries the visits out for the lists of both sides. Returns what each worker's keys are offered.
    async fn visit_mutually(&mut self, group: &mut impl Collective) -> Vec<Vec<Offer>> {
        let (mut offers, this_worker) = (vec![Vec::new(); group.size()], group.index());
        for cell in 0..self.grid.len() {
            if self.visitors[cell].is_empty() || self.starts[cell] == self.starts[cell + 1] {
                self.visitors[cell].clear();
                continue;
            }
            let span = self.load(cell);
            let Self { share, rows, draft, members, limits, visitors, planes, .. } = self;
            let members = &members[span];
            let mut bounds = planes.bounds(members.iter().map(|&member| bound(limits[member as usize])));
            for (rank, query) in fetched(&share.snapshot.signatures, &visitors[cell]) {
                planes.scan_mutual(
                    query,
                    0..members.len(),
                    bound(limits[rank as usize]),
                    &mut bounds,
                    |at, distance| {
                        let member = members[at];
                        for (key, neighbour) in
                            [(rank, Neighbour::new(distance, member)), (member, Neighbour::new(distance, rank))]
                        {
                            if neighbour >= limits[key as usize] || member == rank {
                                continue;
                            }
                            let (holder, place) = share.home(key);
                            if holder == this_worker {
                                let row = draft.open(place, rows, share);
                                limits[key as usize] = draft.offer(row, neighbour);
                            } else {
                                offers[holder].push((key, neighbour));
                            }
                        }
                        (bound(limits[rank as usize]), bound(limits[member as usize]))
                    },
                );
                group.spend(members.len() + 64).await;
            }
            visitors[cell].clear();
        }
        offers
    }

    fn plan_visits(&mut self, rank: u32, cells: impl Iterator<Item = Neighbour>) {
        cells.filter(|&cell| cell != Neighbour::NONE).for_each(|cell| self.visitors[cell.rank() as usize].push(rank));
    }

    /// Has this worker's keys `due` visit their `nearest` cells.
    pub async fn visit_nearest(&mut self, due: &[u32], nearest: &[Nearest], group: &mut impl Collective) {
        due.iter().zip(nearest).for_each(|(&rank, nearest)| self.plan_visits(rank, nearest.iter().copied()));
        self.visit(group).await;
    }

    /// The distance of the last of the `top` nearest that one of this worker's keys knows of.
    pub fn reach(&self, rank: u32, top: usize) -> u32 {
        bound(self.draft.candidate(self.share.home(rank).1, top - 1, self.rows, self.share))
    }

    /// Has them visit all cells within their reach and the `margin`. Returns how many keys all workers had.
    pub async fn visit_around(
        mut self,
        due: &[u32],
        nearest: &[Nearest],
        top: usize,
        margin: i32,
        group: &mut impl Collective,
    ) -> u64 {
        let counts = group.gather(due.len()).await;
        let rounds = counts.iter().max().map_or(0, |most| most.div_ceil(KEYS_AT_ONCE));
        if rounds == 0 {
            return 0;
        }
        // Taken before any other key's lookup adds to the list, since the order of those depends on the workers.
        let reaches: Vec<u32> = due.iter().map(|&rank| self.reach(rank, top)).collect();

        let own_limits =
            (0..self.share.places()).filter_map(|place| Some((self.share.rank(place)?, self.own_limit(place))));
        for (rank, limit) in group.gather(own_limits.collect::<Vec<Offer>>()).await.into_iter().flatten() {
            self.limits[rank as usize] = limit;
        }
        let centres = self.grid.planes();
        for round in 0..rounds {
            for at in round * KEYS_AT_ONCE..due.len().min((round + 1) * KEYS_AT_ONCE) {
                let (rank, radius) = (due[at], reaches[at].saturating_add_signed(margin).min(FARTHEST));
                centres.scan(self.share.signature(rank), 0..usize::MAX, radius, |cell, _| {
                    self.visitors[cell].push(rank);
                    radius
                });
                self.plan_visits(rank, nearest[at].into_iter().filter(|cell| cell.distance() > radius));
                group.spend(self.grid.len()).await;
            }
            let offers = self.visit_mutually(group).await;
            for (rank, neighbour) in group.scatter(offers).await.into_iter().flatten() {
                if neighbour < self.limits[rank as usize] {
                    let row = self.draft.open(self.share.home(rank).1, self.rows, self.share);
                    self.limits[rank as usize] = self.draft.offer(row, neighbour);
                }
            }
        }
        counts.iter().sum::<usize>() as u64
    }
}
