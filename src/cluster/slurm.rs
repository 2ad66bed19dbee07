//! The processes of a Slurm job step, from the variables that `srun` sets.

use xxhash_rust::xxh3::xxh3_64;

use super::ClusterError;

/// The ports of a step start somewhere in here, below those that Linux hands out by itself.
const PORTS: std::ops::Range<u64> = 20_000..30_000;
const MOST_TASKS: usize = 1 << 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub hosts: Vec<String>,
    /// Tasks are numbered node by node, however Slurm has dealt out its own numbers.
    pub process: usize,
    /// Where to listen. On many machines their own name means loopback, which no peer could reach.
    pub address: String,
    pub cores: Option<usize>,
}

/// The items between commas that are outside brackets.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let mut is_inside = false;
    list.split(move |c| {
        is_inside = c == '[' || is_inside && c != ']';
        c == ',' && !is_inside
    })
}

/// The names that `rack[1-2]-node[08-10,12]` stands for.
fn expanded(name: &str) -> Option<Vec<String>> {
    let Some((before, rest)) = name.split_once('[') else { return Some(vec![name.into()]) };
    let (ranges, after) = rest.split_once(']')?;
    let (ends, mut names) = (expanded(after)?, Vec::new());
    for range in ranges.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        for number in first.parse::<u64>().ok()?..=last.parse().ok()? {
            names.extend(ends.iter().map(|end| format!("{before}{number:0width$}{end}", width = first.len())));
            (names.len() <= MOST_TASKS).then_some(())?;
        }
    }
    Some(names)
}

/// The counts that `2(x3),1` stands for.
fn counts(list: &str) -> Option<Vec<usize>> {
    let run = |item: &str| {
        let (count, times) = item.strip_suffix(')').and_then(|item| item.split_once("(x")).unwrap_or((item, "1"));
        let small = |number: &str| number.parse().ok().filter(|number| *number <= MOST_TASKS);
        Some(vec![small(count)?; small(times)?])
    };
    Some(list.split(',').map(run).collect::<Option<Vec<_>>>()?.concat())
}

impl Step {
    /// `None` unless this process is one of several tasks of a step. A batch script has the job's variables, but no step's.
    pub fn of(variable: impl Fn(&str) -> Option<String>) -> Result<Option<Self>, ClusterError> {
        let number = |name: &str| variable(name).and_then(|value| value.parse::<usize>().ok());
        if number("SLURM_STEP_NUM_TASKS").is_none_or(|tasks| tasks < 2) {
            return Ok(None);
        }
        let unreadable = |name: &str| {
            let value = variable(name).unwrap_or_default();
            ClusterError::Hosts(format!(
                "cannot find the other tasks, since {name} is '{value}'; give --hosts and --process"
            ))
        };
        let (list, per_node) = ("SLURM_STEP_NODELIST", "SLURM_STEP_TASKS_PER_NODE");
        let nodes = variable(list).and_then(|list| items(&list).map(expanded).collect::<Option<Vec<_>>>());
        let nodes = nodes.ok_or_else(|| unreadable(list))?.concat();
        let tasks = variable(per_node).and_then(|list| counts(&list)).filter(|tasks| tasks.len() == nodes.len());
        let tasks = tasks.ok_or_else(|| unreadable(per_node))?;
        let below =
            |name: &str, end: usize| number(name).filter(|number| *number < end).ok_or_else(|| unreadable(name));
        let node = below("SLURM_NODEID", nodes.len())?;
        let local = below("SLURM_LOCALID", tasks[node])?;

        // Two steps on one node are unlikely to meet, and the next attempt is another step with other ports.
        let step =
            ["SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT"].map(|name| variable(name).unwrap_or_default());
        let first_port = (PORTS.start + xxh3_64(step.join(".").as_bytes()) % (PORTS.end - PORTS.start)) as usize;
        let (nodes, own) = if nodes.len() == 1 { (vec!["127.0.0.1".into()], "127.0.0.1") } else { (nodes, "0.0.0.0") };
        // Each task has a port of its own, since Slurm can have several nodes on one machine.
        let names = nodes.iter().zip(&tasks).flat_map(|(name, count)| std::iter::repeat_n(name, *count));
        let process = tasks[..node].iter().sum::<usize>() + local;
        Ok(Some(Self {
            hosts: names.zip(first_port..).map(|(name, port)| format!("{name}:{port}")).collect(),
            process,
            address: format!("{own}:{}", first_port + process),
            cores: number("SLURM_CPUS_PER_TASK").filter(|cores| *cores > 0),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(variables: &str) -> Result<Option<Step>, ClusterError> {
        let pairs = || variables.split(' ').filter_map(|pair| pair.split_once('='));
        Step::of(|name| {
            pairs().find(|(known, _)| name.strip_prefix("SLURM_") == Some(known)).map(|(_, value)| value.into())
        })
    }

    #[test]
    fn the_tasks_are_numbered_node_by_node() {
        let variables = "STEP_NUM_TASKS=8 STEP_NODELIST=r[1-2]n[09-10],big STEP_TASKS_PER_NODE=2(x3),1(x2) NODEID=2 LOCALID=1 JOB_ID=7";
        let Step { hosts, process, address, .. } = step(variables).unwrap().unwrap();
        let names: Vec<_> = hosts.iter().map(|host| host.split_once(':').unwrap().0).collect();
        assert_eq!(names, ["r1n09", "r1n09", "r1n10", "r1n10", "r2n09", "r2n09", "r2n10", "big"]);
        assert_eq!((process, hosts[5].replace("r2n09", "0.0.0.0")), (5, address));
        assert!(hosts[4] != hosts[5] && step(&variables.replace("ID=7", "ID=8")).unwrap().unwrap().hosts != hosts);
        assert!(step(&variables.replace("(x2)", "")).unwrap_err().to_string().contains("SLURM_STEP_TASKS_PER_NODE"));
    }

    #[test]
    fn a_batch_script_and_a_single_task_are_no_cluster() {
        assert_eq!((step("NTASKS=4 JOB_ID=7").unwrap(), step("STEP_NUM_TASKS=1").unwrap()), (None, None));
    }
}
