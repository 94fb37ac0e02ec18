"""Work on a workspace as a whole: backups, restores, upgrades and the move to PostgreSQL."""
