//! `--processes N`: this process is number 0, and starts the others as copies of itself on loopback.
//!
//! Each child takes a free port and prints its address. The parent then writes all addresses and a fresh secret to
//! the child's standard input, where no other user of the machine can see them.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::{ClusterError, Membership, Secret};

/// Holds a child's number.
pub const CHILD_VARIABLE: &str = "STREAMSIG_CHILD";

/// The words that start this command again, where the program is an interpreter that has loaded it.
pub static COMMAND_LINE: OnceLock<Vec<OsString>> = OnceLock::new();

fn own_command() -> io::Result<Command> {
    let (program, arguments) = match COMMAND_LINE.get().and_then(|words| words.split_first()) {
        Some((program, arguments)) => (program.clone(), arguments.to_vec()),
        None => (std::env::current_exe()?.into(), std::env::args_os().skip(1).collect()),
    };
    let mut command = Command::new(program);
    command.args(arguments);
    Ok(command)
}

/// When this is dropped, children that do not end by themselves are ended.
#[derive(Default)]
pub struct Children(Vec<Child>);

impl Drop for Children {
    fn drop(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(2);
        for child in &mut self.0 {
            while matches!(child.try_wait(), Ok(None)) && Instant::now() < deadline {
                std::thread::sleep(Duration::from_millis(1));
            }
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

pub fn start_children(processes: usize) -> Result<(Membership, Children), ClusterError> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (mut hosts, mut children) = (vec![listener.local_addr()?.to_string()], Children::default());
    for process in 1..processes {
        let mut command = own_command()?;
        command.env(CHILD_VARIABLE, process.to_string());
        children.0.push(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?);
    }
    for child in &mut children.0 {
        let mut address = String::new();
        child.stdout.take().map(|out| BufReader::new(out).read_line(&mut address)).transpose()?;
        if address.is_empty() {
            let said = child.stderr.take().map(io::read_to_string).transpose()?.unwrap_or_default();
            return Err(io::Error::other(format!("one ended at once, saying: {}", said.trim())).into());
        }
        hosts.push(address.trim().into());
    }
    let mut random = [0u8; 32];
    getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
    let secret: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
    for mut input in children.0.iter_mut().filter_map(|child| child.stdin.take()) {
        writeln!(input, "{secret} {}", hosts.join(" "))?;
    }
    Ok((Membership { hosts, process: 0, listener, secret: Secret(secret.into_bytes()) }, children))
}

/// The child's side of [`start_children`].
pub fn join_parent(process: usize) -> Result<Membership, ClusterError> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    writeln!(io::stdout(), "{}", listener.local_addr()?)?;
    let line = io::read_to_string(io::stdin())?;
    let mut words = line.split_whitespace().map(str::to_owned);
    let (secret, hosts): (_, Vec<String>) = (words.next().unwrap_or_default(), words.collect());
    if process >= hosts.len() {
        return Err(io::Error::other("the first process has gone").into());
    }
    Ok(Membership { hosts, process, listener, secret: Secret(secret.into_bytes()) })
}
