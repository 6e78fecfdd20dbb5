//! What meshctl and meshd say to each other.
