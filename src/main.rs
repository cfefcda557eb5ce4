//! The `postseal` command.

fn main() -> std::process::ExitCode {
    postseal::cli::main()
}
