fn main() -> std::process::ExitCode {
    exprun::main()
}
