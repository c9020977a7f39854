fn main() {
    // The program holds this whole directory, and the compiler by itself watches only the files that were there.
    println!("cargo::rerun-if-changed=experiments");
}
