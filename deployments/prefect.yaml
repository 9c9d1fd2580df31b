# The flows on a work pool. Copy this file, set the three marked values, and run `prefect deploy --all` beside it.
# Workers need multiaplf installed and the workspace at that path.
name: multiaplf
build: null
push: null
pull: []

deployments:
  - name: daily
    entrypoint: multiaplf.flows.daily.daily
    parameters: &workspace
      workspace: /srv/multiaplf # set: the workspace, as workers see it
    schedules:
      - cron: "0 11 * * *" # set: the workspace's origin; add a schedule for each update
        timezone: America/New_York # set: the workspace's timezone
    work_pool: &pool
      name: multiaplf

  # Started by hand, from the UI.
  - name: backfill
    entrypoint: multiaplf.flows.backfill.backfill
    parameters: *workspace
    work_pool: *pool

  - name: relearn
    entrypoint: multiaplf.flows.backfill.relearn
    parameters: *workspace
    work_pool: *pool
