//! The `streamsig` command.

fn main() -> std::process::ExitCode {
    streamsig::command_line()
}
