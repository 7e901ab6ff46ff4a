# Register on your own server, from the folder that relative paths are to start in:
#   FEEDERPLAN_FLEET=studies FEEDERPLAN_OUT=runs FEEDERPLAN_CRON="0 2 * * *" \
#     prefect deploy --all --prefect-file deployments/prefect.yaml
# `feederplan serve` does the same on a server of its own.
name: feederplan

# feederplan is installed where the worker runs, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  work_pool: &work_pool
    name: feederplan
    job_variables:
      working_dir: "{{ $PWD }}"

deployments:
  - name: scheduled
    description: Plans every study of the fleet that has changed since its last run.
    entrypoint: feederplan.flows.scheduled.fleet_flow
    work_pool: *work_pool
    concurrency_limit: 1
    parameters:
      folder: "{{ $FEEDERPLAN_FLEET }}"
      out: "{{ $FEEDERPLAN_OUT }}"
    schedules:
      - slug: fleet
        cron: "{{ $FEEDERPLAN_CRON }}"
        timezone: UTC

  - name: on-demand
    description: Plans one study, verifies the plan and publishes the run.
    entrypoint: feederplan.flows.scheduled.study_flow
    work_pool: *work_pool
    parameters:
      out: "{{ $FEEDERPLAN_OUT }}"
