//! A counted B+ tree: a sequence that can be searched, indexed and changed in logarithmic time.
//!
//! It does not know the order of its items. A caller finds a rank with
//! [`Tree::partition_point`], and then reads or changes by rank. Each branch keeps the first item
//! and the size of each child, which is all that both kinds of descent need.
//!
//! A caller that needs no rank finds a [`TreePath`] instead, along which most changes are made
//! without counting or searching again.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::processor::prefetch_whole;

/// The most items of a leaf, which then fits 512 bytes if an item has 13.
const LEAF_CAPACITY: usize = 39;
/// The most children of a branch.
const BRANCH_CAPACITY: usize = 32;
/// The fewest items that are worth moving from a full leaf to its sibling.
const MIN_SHARED: usize = 2;
/// A leaf with fewer items than this is merged with a sibling, if they fit in one.
const MIN_LEAF_LEN: usize = LEAF_CAPACITY / 3;
/// The most levels of branches. Each further level takes sixteen times the insertions.
const MAX_HEIGHT: usize = 16;

/// The way to a place between two items. Valid until the tree next changes.
#[derive(Clone, Copy, Default)]
pub(crate) struct TreePath {
    /// The child to take at each level.
    children: [u8; MAX_HEIGHT],
    /// How many items of the leaf come before the place.
    index: usize,
    leaf_len: usize,
}

impl TreePath {
    /// Whether the item after the place can go with no effect but on the counts above its leaf.
    #[inline]
    fn allows_plain_removal(&self) -> bool {
        (1..self.leaf_len).contains(&self.index) && self.leaf_len > MIN_LEAF_LEN
    }

    /// Whether an item can come with no effect but on the counts above its leaf.
    #[inline]
    fn allows_plain_insertion(&self) -> bool {
        self.index > 0 && self.leaf_len < LEAF_CAPACITY
    }
}

/// A node of the tree. Only the root is ever empty.
enum TreeNode<Item> {
    Leaf(Box<ArrayVec<Item, LEAF_CAPACITY>>),
    Branch(Box<ArrayVec<Child<Item>, BRANCH_CAPACITY>>),
}

struct Child<Item> {
    first: Item,
    count: usize,
    node: TreeNode<Item>,
}

impl<Item: Copy> Child<Item> {
    fn new(node: TreeNode<Item>) -> Self {
        let count = match &node {
            TreeNode::Leaf(items) => items.len(),
            TreeNode::Branch(children) => count_items(children),
        };
        Self {
            first: node.first(),
            count,
            node,
        }
    }

    #[inline]
    fn is_full_leaf(&self) -> bool {
        self.count == LEAF_CAPACITY && matches!(self.node, TreeNode::Leaf(_))
    }
}

/// The child that holds a rank, or the last one, and the rank within it.
#[inline]
fn descend<Item>(children: &[Child<Item>], mut rank: usize) -> (usize, usize) {
    let mut index = 0;
    while index + 1 < children.len() && rank >= children[index].count {
        rank -= children[index].count;
        index += 1;
    }
    (index, rank)
}

/// The child in which a search goes on. It starts loading that child.
#[inline(always)]
fn search_branch<Item: Copy>(children: &[Child<Item>], is_before: &impl Fn(Item) -> bool) -> usize {
    let index = children[1..].partition_point(|child| is_before(child.first));

    // The nodes above the two lowest levels are few enough to stay in the cache.
    let child = &children[index];
    if child.count <= LEAF_CAPACITY * BRANCH_CAPACITY {
        child.node.prefetch();
    }
    index
}

/// How many items some children have.
#[inline]
fn count_items<Item>(children: &[Child<Item>]) -> usize {
    children.iter().map(|child| child.count).sum()
}

/// Inserts into an array and, if that was full, returns its second half. When the whole tree is
/// being appended to, the first stays full, so that ascending scores leave no gaps.
#[inline]
fn insert_or_split<T, const N: usize>(
    array: &mut ArrayVec<T, N>,
    index: usize,
    value: T,
    is_appending: bool,
) -> Option<Box<ArrayVec<T, N>>> {
    let Err(overflow) = array.try_insert(index, value) else {
        return None;
    };

    let value = overflow.element();
    let middle = if is_appending { N } else { N / 2 };
    let mut second: Box<ArrayVec<T, N>> = Box::new(array.drain(middle..).collect());
    match index.checked_sub(middle) {
        Some(index) => second.insert(index, value),
        None => array.insert(index, value),
    }
    Some(second)
}

/// Moves all of `second` to `first`, if that leaves a quarter free.
fn merge<T, const N: usize>(first: &mut ArrayVec<T, N>, second: &mut ArrayVec<T, N>) -> bool {
    let fits = first.len() + second.len() <= N * 3 / 4;
    if fits {
        first.extend(second.drain(..));
    }
    fits
}

/// Evens out a full leaf and the emptier of its siblings, if that one has room. This puts off a
/// split, so that leaves are five-sixths full on average instead of two-thirds.
fn share_with_sibling<Item: Copy>(children: &mut [Child<Item>], index: usize) {
    let room = |index: usize| match children.get(index) {
        Some(sibling) => LEAF_CAPACITY - sibling.count,
        None => 0,
    };
    let room_before = index.checked_sub(1).map_or(0, room);
    let room_after = room(index + 1);
    let moved = room_before.max(room_after) / 2;
    if moved < MIN_SHARED {
        return;
    }

    let moves_back = room_before > room_after;
    let left = if moves_back { index - 1 } else { index };
    let [first, second, ..] = &mut children[left..] else {
        unreachable!("a sibling has room");
    };
    let (TreeNode::Leaf(lesser), TreeNode::Leaf(greater)) = (&mut first.node, &mut second.node)
    else {
        unreachable!("siblings are at the same depth");
    };

    if moves_back {
        lesser.extend(greater.drain(..moved));
    } else {
        greater.extend(lesser.drain(LEAF_CAPACITY - moved..));
        greater.rotate_right(moved);
    }
    first.count = lesser.len();
    second.count = greater.len();
    second.first = greater[0];
}

impl<Item: Copy> TreeNode<Item> {
    #[inline]
    fn first(&self) -> Item {
        match self {
            Self::Leaf(items) => items[0],
            Self::Branch(children) => children[0].first,
        }
    }

    #[inline]
    fn prefetch(&self) {
        match self {
            Self::Leaf(items) => prefetch_whole(&**items),
            Self::Branch(children) => prefetch_whole(&**children),
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::Leaf(items) => size_of_val(&**items),
            Self::Branch(children) => size_of_val(&**children),
        }
    }

    fn is_thin(&self) -> bool {
        match self {
            Self::Leaf(items) => items.len() < MIN_LEAF_LEN,
            Self::Branch(children) => children.len() < BRANCH_CAPACITY / 3,
        }
    }

    /// Returns the node's new sibling, if it split.
    fn insert(
        &mut self,
        rank: usize,
        item: Item,
        is_appending: bool,
        size: &mut usize,
    ) -> Option<Child<Item>> {
        let sibling = match self {
            Self::Leaf(items) => Self::Leaf(insert_or_split(items, rank, item, is_appending)?),
            Self::Branch(children) => {
                // An item that falls between two children joins the first, which a search just
                // read.
                let (mut index, mut before) = descend(children, rank.saturating_sub(1));
                if children[index].is_full_leaf() && !is_appending {
                    share_with_sibling(children, index);
                    (index, before) = descend(children, rank.saturating_sub(1));
                }

                let child = &mut children[index];
                child.count += 1;
                if rank == 0 {
                    child.first = item;
                }

                let within = before + rank.min(1);
                let new = child.node.insert(within, item, is_appending, size)?;
                child.count -= new.count;
                Self::Branch(insert_or_split(children, index + 1, new, is_appending)?)
            }
        };

        *size += sibling.size();
        Some(Child::new(sibling))
    }

    /// Removes `count` items from a rank on, which must lie in one leaf.
    fn remove(&mut self, rank: usize, count: usize, size: &mut usize) {
        let children = match self {
            Self::Leaf(items) => {
                items.copy_within(rank + count.., rank);
                let len = items.len();
                items.truncate(len - count);
                return;
            }
            Self::Branch(children) => children,
        };

        let (index, rank) = descend(children, rank);
        let child = &mut children[index];
        child.node.remove(rank, count, size);
        child.count -= count;
        if child.count == 0 {
            let emptied = children.remove(index);
            *size -= emptied.node.size();
            return;
        }

        child.first = child.node.first();

        // A thin child merges with its left sibling or, if it is the first, with its right one.
        let left = index.saturating_sub(1);
        if child.node.is_thin()
            && let [first, second, ..] = &mut children[left..]
        {
            let is_merged = match (&mut first.node, &mut second.node) {
                (Self::Leaf(first), Self::Leaf(second)) => merge(first, second),
                (Self::Branch(first), Self::Branch(second)) => merge(first, second),
                _ => unreachable!("siblings are at the same depth"),
            };

            if is_merged {
                first.count += second.count;
                let emptied = children.remove(left + 1);
                *size -= emptied.node.size();
            }
        }
    }
}

pub(crate) struct Tree<Item> {
    root: TreeNode<Item>,
    len: usize,
    /// The bytes of all nodes.
    size: usize,
}

impl<Item: Copy> Tree<Item> {
    pub(crate) fn new() -> Self {
        let root = TreeNode::Leaf(Box::default());
        Self {
            size: root.size(),
            root,
            len: 0,
        }
    }

    /// A tree of these items in this order, whose nodes are full.
    pub(crate) fn from_items(items: &[Item]) -> Self {
        let mut size = 0;
        let mut adopt = |node: TreeNode<Item>| {
            size += node.size();
            Child::new(node)
        };

        let mut level = Vec::with_capacity(items.len().div_ceil(LEAF_CAPACITY));
        for items in items.chunks(LEAF_CAPACITY) {
            let leaf = Box::new(items.iter().copied().collect());
            level.push(adopt(TreeNode::Leaf(leaf)));
        }

        while level.len() > 1 {
            let mut children = std::mem::take(&mut level).into_iter();
            while children.len() > 0 {
                let branch = Box::new(children.by_ref().take(BRANCH_CAPACITY).collect());
                level.push(adopt(TreeNode::Branch(branch)));
            }
        }

        match level.pop() {
            Some(root) => Self {
                root: root.node,
                len: items.len(),
                size,
            },
            None => Self::new(),
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The item at a rank, which must exist.
    #[inline]
    pub(crate) fn get(&self, rank: usize) -> Item {
        let (items, index) = self.leaf(rank);
        items[index]
    }

    /// The last item that `is_before`, and its rank. All that are must come first.
    #[inline(always)]
    pub(crate) fn last_before(&self, is_before: impl Fn(Item) -> bool) -> Option<(usize, Item)> {
        let mut node = &self.root;
        let mut rank = 0;
        loop {
            match node {
                TreeNode::Branch(children) => {
                    let index = search_branch(children, &is_before);
                    node = &children[index].node;
                    rank += count_items(&children[..index]);
                }
                TreeNode::Leaf(items) => {
                    let index = items
                        .partition_point(|&item| is_before(item))
                        .checked_sub(1)?;
                    return Some((rank + index, items[index]));
                }
            }
        }
    }

    /// The rank of the first item that is not `is_before`. All that are must come first.
    #[inline]
    pub(crate) fn partition_point(&self, is_before: impl Fn(Item) -> bool) -> usize {
        self.last_before(is_before).map_or(0, |(rank, _)| rank + 1)
    }

    /// The paths to the [partition points](Self::partition_point) of several searches, which go
    /// down together so that their cache misses overlap.
    #[inline]
    pub(crate) fn find<const N: usize>(
        &self,
        searches: [impl Fn(Item) -> bool; N],
    ) -> [TreePath; N] {
        let mut nodes = [&self.root; N];
        let mut paths = [TreePath::default(); N];

        // All leaves are at one depth, so every search ends in the same round.
        let mut level = 0;
        while let TreeNode::Branch(_) = nodes[0] {
            for search in 0..N {
                if let TreeNode::Branch(children) = nodes[search] {
                    let index = search_branch(children, &searches[search]);
                    paths[search].children[level] = index as u8;
                    nodes[search] = &children[index].node;
                }
            }
            level += 1;
        }

        for search in 0..N {
            if let TreeNode::Leaf(items) = nodes[search] {
                paths[search].index = items.partition_point(|&item| searches[search](item));
                paths[search].leaf_len = items.len();
            }
        }
        paths
    }

    /// How many items come before the place that a path leads to.
    fn rank_at(&self, path: &TreePath) -> usize {
        let mut node = &self.root;
        let mut rank = path.index;
        for index in path.children.map(usize::from) {
            let TreeNode::Branch(children) = node else {
                break;
            };
            rank += count_items(&children[..index]);
            node = &children[index].node;
        }
        rank
    }

    /// Adds `change` to each count on a path, and returns its leaf to be changed to match.
    #[inline(always)]
    fn recount(&mut self, path: &TreePath, change: isize) -> &mut ArrayVec<Item, LEAF_CAPACITY> {
        self.len = self.len.wrapping_add_signed(change);

        let mut node = &mut self.root;
        let mut level = 0;
        loop {
            match node {
                TreeNode::Leaf(items) => return items,
                TreeNode::Branch(children) => {
                    let child = &mut children[usize::from(path.children[level])];
                    child.count = child.count.wrapping_add_signed(change);
                    node = &mut child.node;
                    level += 1;
                }
            }
        }
    }

    /// Adds an item at the place that a path leads to.
    #[inline]
    pub(crate) fn insert_at(&mut self, path: &TreePath, item: Item) {
        if path.allows_plain_insertion() {
            self.recount(path, 1).insert(path.index, item);
        } else {
            self.insert(self.rank_at(path), item);
        }
    }

    /// Removes the item after the place that a path leads to.
    #[inline]
    pub(crate) fn remove_at(&mut self, path: &TreePath) {
        if path.allows_plain_removal() {
            let items = self.recount(path, -1);
            items.copy_within(path.index + 1.., path.index);
            items.pop();
        } else {
            let rank = self.rank_at(path);
            self.remove(rank..rank + 1);
        }
    }

    /// Removes the item after one place, and adds an item at another. Both paths were found before.
    #[inline]
    pub(crate) fn relocate(&mut self, from: &TreePath, mut to: TreePath, item: Item) {
        if !from.allows_plain_removal() {
            let from = self.rank_at(from);
            let to = self.rank_at(&to);
            self.remove(from..from + 1);
            self.insert(if to > from { to - 1 } else { to }, item);
            return;
        }

        self.remove_at(from);
        if to.children == from.children {
            to.leaf_len -= 1;
            if to.index > from.index {
                to.index -= 1;
            }
        }
        self.insert_at(&to, item);
    }

    /// The leaf that holds a rank, and the index within it.
    #[inline]
    pub(crate) fn leaf(&self, mut rank: usize) -> (&[Item], usize) {
        let mut node = &self.root;
        loop {
            match node {
                TreeNode::Leaf(items) => return (items, rank),
                TreeNode::Branch(children) => {
                    let (index, within) = descend(children, rank);
                    node = &children[index].node;
                    rank = within;
                }
            }
        }
    }

    pub(crate) fn replace(&mut self, mut rank: usize, item: Item) {
        let mut node = &mut self.root;
        loop {
            match node {
                TreeNode::Leaf(items) => {
                    items[rank] = item;
                    return;
                }
                TreeNode::Branch(children) => {
                    let (index, within) = descend(children, rank);
                    if within == 0 {
                        children[index].first = item;
                    }
                    node = &mut children[index].node;
                    rank = within;
                }
            }
        }
    }

    pub(crate) fn insert(&mut self, rank: usize, item: Item) {
        let is_appending = rank == self.len;
        let sibling = self.root.insert(rank, item, is_appending, &mut self.size);
        if let Some(sibling) = sibling {
            let old = std::mem::replace(&mut self.root, TreeNode::Leaf(Box::default()));
            self.root =
                TreeNode::Branch(Box::new([Child::new(old), sibling].into_iter().collect()));
            self.size += self.root.size();
        }
        self.len += 1;
    }

    /// Removes the items at some ranks, which must lie in one [leaf](Self::leaf).
    pub(crate) fn remove(&mut self, ranks: Range<usize>) {
        self.root.remove(ranks.start, ranks.len(), &mut self.size);
        self.len -= ranks.len();

        while let TreeNode::Branch(children) = &mut self.root
            && children.len() == 1
        {
            let only = children.remove(0).node;
            let old_root = std::mem::replace(&mut self.root, only);
            self.size -= old_root.size();
        }
    }

    /// Drops leaves until none are left, which returns `true`, or the budget is spent.
    pub(crate) fn dispose(&mut self, budget: &mut usize) -> bool {
        fn prune<Item: Copy>(
            node: &mut TreeNode<Item>,
            budget: &mut usize,
            size: &mut usize,
        ) -> bool {
            let TreeNode::Branch(children) = node else {
                return true;
            };

            while *budget > 0
                && let Some(last) = children.last_mut()
                && prune(&mut last.node, budget, size)
            {
                *size -= last.node.size();
                *budget = budget.saturating_sub(1);
                children.pop();
            }
            children.is_empty()
        }
        prune(&mut self.root, budget, &mut self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_holds(tree: &Tree<u32>, model: &[u32]) {
        assert_eq!(tree.len(), model.len());
        for (rank, &item) in model.iter().enumerate() {
            assert_eq!(tree.get(rank), item);
            assert_eq!(tree.partition_point(|each| each < item), rank);
        }
    }

    #[test]
    fn changes_along_paths_match_those_of_a_sorted_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in [1, 39, 40, 1_249, 3_000] {
            let mut model = Vec::from_iter((0..len).map(|index| index * 16));
            let mut tree = Tree::from_items(&model);
            assert_holds(&tree, &model);

            while !model.is_empty() {
                let rank = rng.usize(..model.len());
                let old = model[rank];
                let distance = u32::from(rng.u16(..) >> rng.u32(..16));
                let new = (old + distance) % (len * 16);
                let [from, to] = tree.find([old, new].map(|sought| move |each| each < sought));

                match (rng.u8(..8), model.binary_search(&new)) {
                    (0..2, Err(place)) => {
                        tree.insert_at(&to, new);
                        model.insert(place, new);
                    }
                    (2..6, Err(place)) => {
                        tree.relocate(&from, to, new);
                        model.insert(place, new);
                        model.remove(if place <= rank { rank + 1 } else { rank });
                    }
                    (6, _) => {
                        let (items, index) = tree.leaf(rank);
                        let ranks = rank..rank + rng.usize(1..=items.len() - index);
                        tree.remove(ranks.clone());
                        model.drain(ranks);
                    }
                    _ => {
                        tree.remove_at(&from);
                        model.remove(rank);
                    }
                }

                if rng.u8(..100) == 0 {
                    assert_holds(&tree, &model);
                }
            }
            assert_eq!(tree.size(), Tree::<u32>::new().size());
        }
    }
}
