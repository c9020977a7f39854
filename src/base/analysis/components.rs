//! Connected components of a graph whose links are given one at a time, so that the graph is never held.

/// A forest in which each component's root is its first node.
pub struct Components {
    parents: Vec<usize>,
}

impl Components {
    pub fn of(nodes: usize) -> Components {
        Components { parents: (0..nodes).collect() }
    }

    pub fn link(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a.max(b)] = a.min(b);
    }

    /// Halves the path as it goes, which keeps the trees shallow.
    fn root(&mut self, mut node: usize) -> usize {
        while self.parents[node] != node {
            self.parents[node] = self.parents[self.parents[node]];
            node = self.parents[node];
        }
        node
    }

    /// Each node's component, numbered in the order of their first nodes, and each component's size.
    pub fn labels_and_sizes(mut self) -> (Vec<f64>, Vec<f64>) {
        let (mut labels, mut sizes) = (Vec::<f64>::new(), Vec::new());
        for node in 0..self.parents.len() {
            let label = labels.get(self.root(node)).copied().unwrap_or_else(|| {
                sizes.push(0.0);
                (sizes.len() - 1) as f64
            });
            sizes[label as usize] += 1.0;
            labels.push(label);
        }
        (labels, sizes)
    }
}
